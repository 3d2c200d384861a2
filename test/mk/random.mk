# A longer run of the random SQL test:  make random-sql [SEED=1000] [SEEDS=120] [STATEMENTS=300]

SEED ?= 1000
SEEDS ?= 120
STATEMENTS ?= 300

.PHONY: random-sql
random-sql:
	SKV_SEED=$(SEED) SKV_SEEDS=$(SEEDS) SKV_STATEMENTS=$(STATEMENTS) $(MAKE) check TESTS=table_random_sql

# make bench [ONLY='get range ...'] [DATA=weblog.csv.zst] [ROWS=n] [ROUNDS=n] [RUN_SECONDS=n]
# The report and its charts go to build/bench; see doc/performance.md.
.PHONY: bench

# PGXS has a DATA of its own, and would install that file.
bench:
	@test/bin/packages
	@env -u DATA -u MAKEFLAGS test/bench/run --only='$(ONLY)' --data='$(DATA)' $(if $(ROWS),--rows=$(ROWS)) \
		$(if $(ROUNDS),--rounds=$(ROUNDS)) $(if $(RUN_SECONDS),--seconds=$(RUN_SECONDS))

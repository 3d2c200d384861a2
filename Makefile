EXTENSION = securekv
EXTVERSION = 0.1.0
MODULE_big = securekv
OBJS = $(patsubst %.c,%.o,$(wildcard src/*.c src/*/*.c))
DATA_built = sql/securekv--$(EXTVERSION).sql

PG_CPPFLAGS = -I$(srcdir)/src
SHLIB_LINK = -Wl,-Bsymbolic -lcrypto -lzstd -llz4 -lz

override with_llvm = no
override autodepend = yes

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(DATA_built): $(sort $(wildcard src/sql/*.sql))
	cat $^ > $@

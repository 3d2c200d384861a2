EXTENSION = securekv
EXTVERSION = 0.2.0
PG_CONFIG ?= pg_config

PGXS_GOALS = all install installdirs uninstall clean distclean %.o %.so

ifneq ($(filter-out $(PGXS_GOALS),$(MAKECMDGOALS)),)

# check, demo, lint, dist and the like.  They do without PGXS, since some of
# them start on a machine that has no PostgreSQL yet.
export PG_CONFIG
bindir = $(shell $(PG_CONFIG) --bindir)
libdir = $(shell $(PG_CONFIG) --libdir)
pkglibdir = $(shell $(PG_CONFIG) --pkglibdir)
includedir_server = $(shell $(PG_CONFIG) --includedir-server)
include $(sort $(wildcard test/mk/*.mk))
$(filter $(PGXS_GOALS),$(MAKECMDGOALS)):
	$(MAKE) $@

else

# The extension itself.  "make -f path/to/Makefile" builds in another directory.
top := $(dir $(firstword $(MAKEFILE_LIST)))
vpath %.c $(top)
vpath %.control $(top)

MODULE_big = securekv
OBJS := $(patsubst $(top)%.c,%.o,$(sort $(wildcard $(top)src/*.c $(top)src/*/*.c)))
# Each folder of src/sql is one script.  A new database runs them all, as an old one has.
DATA_built := $(patsubst $(top)src/sql/%/,sql/securekv--%.sql,$(sort $(dir $(wildcard $(top)src/sql/*/*.sql))))
SCRIPTS = src/admin/securekv-rekey src/admin/securekv-kmip src/admin/securekv-standby
EXTRA_CLEAN = $(OBJS:.o=.d) build

# PGXS's own dependency files are named by base name, and ours are not unique.
PG_CFLAGS = -MMD -MP $(SKV_CFLAGS)
PG_CPPFLAGS = -I$(top)src -include $(top)src/compat_minors.h
SHLIB_LINK = -Wl,-Bsymbolic -lcrypto -lzstd -llz4 -lz -lm \
	-ltss2-esys -ltss2-sys -ltss2-tctildr -ltss2-rc
override with_llvm = no
override autodepend = no

PGXS := $(shell $(PG_CONFIG) --pgxs)
ifeq ($(wildcard $(PGXS)),)
$(error PGXS not found: install PostgreSQL's server development files, or set PG_CONFIG)
endif
include $(PGXS)

# A one-row statement passes through some thirty of our files, and runs up to 7% faster if the compiler
# may join them.  OPTIMIZE= turns that off.
OPTIMIZE ?= -flto=auto -fno-semantic-interposition -fno-plt
ifneq ($(filter-out %clean,$(or $(MAKECMDGOALS),all)),)
override CFLAGS += $(shell echo 'int skv;' | $(CC) $(OPTIMIZE) -Werror -fPIC -shared -x c - \
	-o probe.so 2>/dev/null && echo $(OPTIMIZE); rm -f probe.so)
endif

# Else a build elsewhere would take up the objects of one made beside the source.
VPATH =

TESTED_VERSIONS = 15 16 17 18
ifeq ($(filter $(MAJORVERSION),$(TESTED_VERSIONS))$(TRY_UNTESTED)$(filter %clean,$(MAKECMDGOALS)),)
$(error securekv is tested on PostgreSQL $(TESTED_VERSIONS), not $(MAJORVERSION); add TRY_UNTESTED=1 to try anyway)
endif

$(OBJS) $(DATA_built): | $(sort $(dir $(OBJS) $(DATA_built)))
$(sort $(dir $(OBJS) $(DATA_built))):
	mkdir -p $@

# The directory is a prerequisite so that removing a file counts as a change.
$(DATA_built): sql/securekv--%.sql: $(top)src/sql/% $(wildcard $(top)src/sql/*/*.sql)
	cat $(sort $(wildcard $</*.sql)) > $@

# PGXS installs a script under its base name, but looks for it under its whole path.
.PHONY: uninstall-scripts
uninstall: uninstall-scripts
uninstall-scripts:
	rm -f $(addprefix '$(DESTDIR)$(bindir)'/,$(notdir $(SCRIPTS)))

-include $(OBJS:.o=.d)

endif

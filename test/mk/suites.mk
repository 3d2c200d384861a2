# make suites [SUITES="regress isolation"] [POSTGRESQL_SOURCE=directory]; see test/suites/run.
.PHONY: suites

suites: packages
	@POSTGRESQL_SOURCE='$(POSTGRESQL_SOURCE)' test/suites/run $(SUITES)

# On Debian 13's PostgreSQL 17, whose throwaway system has no network to fetch the source with.
.PHONY: suites-17
suites-17: packages
	@[ -d build/chroot/postgresql-17 ] || test/suites/fetch postgresql-17 build/chroot/postgresql-17 trixie
	@POSTGRESQL_SOURCE= test/bin/on-version 17 test/suites/run $(SUITES)

# On conda-forge's: make suites-18 POSTGRESQL_SOURCE=directory
suites-1%: packages
	@POSTGRESQL_SOURCE='$(or $(POSTGRESQL_SOURCE),$(error name the source of PostgreSQL 1$* in POSTGRESQL_SOURCE))' \
		test/bin/on-version 1$* test/suites/run $(SUITES)

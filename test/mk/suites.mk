# make suites [SUITES="regress isolation"] [POSTGRESQL_SOURCE=directory]; see test/suites/run.
.PHONY: suites

suites: packages
	@POSTGRESQL_SOURCE='$(POSTGRESQL_SOURCE)' test/suites/run $(SUITES)

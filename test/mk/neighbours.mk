# make check-neighbours [TESTS="name ..."] [KEEP=1]; see test/bin/neighbours.
.PHONY: check-neighbours

check-neighbours:
	@KEEP='$(KEEP)' test/bin/neighbours $(foreach name,$(TESTS),'$(name)')

# make check [TESTS="name ..."] [ACCEPT=1] [KEEP=1]; see test/bin/check.
.PHONY: check installcheck lint packages

# PGXN's clients call installcheck.  It too tests the checkout, but installs no packages.
check: packages
check installcheck:
	@ACCEPT='$(ACCEPT)' KEEP='$(KEEP)' test/bin/check $(foreach name,$(TESTS),'$(name)')

# make lint [FILES="path ..."] [LINTERS="format floors types tidy shell perl"]
lint:
	@LINTERS='$(LINTERS)' test/bin/lint $(FILES)

packages:
	@test/bin/packages

# Brings the list of errors in doc/reference.md up to date with the source.
.PHONY: reference
reference:
	perl -Itest/lib -MSecureKV::Messages=reference_with_messages -e 'print reference_with_messages()' >doc/reference.new
	mv doc/reference.new doc/reference.md

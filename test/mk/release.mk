# Archives for release, under build/, and the tests that need a throwaway Debian.
.PHONY: dist deb check-install check-readme check-released

# The PGXN archive, of what is committed.
dist:
	@mkdir -p build
	git archive --format=zip --prefix=$(EXTENSION)-$(EXTVERSION)/ -o build/$(EXTENSION)-$(EXTVERSION).zip HEAD

deb:
	@test/bin/packages --build dpkg-dev
	@test/bin/deb $(EXTVERSION)

# "make check" on another PostgreSQL, as in check-18 or check-17.6; see test/bin/on-version.
check-1%: packages
	@test/bin/on-version 1$* test/bin/check $(foreach name,$(TESTS),'$(name)')

# The least minor versions, and those before them: make check-minors [MAJORS="17 18"]
.PHONY: check-minors
check-minors: packages
	@test/bin/check-minors $(MAJORS)

# make check-released [RELEASE=commit]; by default, extension 0.1.0 with format 1.
RELEASE = 2ca8e4a
check-released: packages
	@test/bin/check-released '$(RELEASE)'

check-install:
	@for way in dist deb clone; do test/bin/chroot test/bin/install-as-user $$way || exit; done

# make check-readme [SUITES=trixie]: the README word for word, on a Debian 12 and 13 that have nothing yet.
check-readme:
	@for suite in $(or $(SUITES),bookworm trixie); do test/bin/chroot --bare $$suite test/bin/follow-readme || exit; done

# Archives for release, under build/, and the tests that need a throwaway Debian 13.
.PHONY: dist deb check-17 check-install check-released

# The PGXN archive, of what is committed.
dist:
	@mkdir -p build
	git archive --format=zip --prefix=$(EXTENSION)-$(EXTVERSION)/ -o build/$(EXTENSION)-$(EXTVERSION).zip HEAD

deb:
	@test/bin/packages dpkg-dev
	@test/bin/deb $(EXTVERSION)

# "make check" on PostgreSQL 17, where pg_upgrade starts from this machine's PostgreSQL 15.
check-17: packages
	@test/bin/check-17 $(foreach name,$(TESTS),'$(name)')

# make check-released RELEASE=commit
check-released: packages
	@test/bin/check-released '$(RELEASE)'

check-install:
	@for way in dist deb clone; do test/bin/chroot test/bin/install-as-user $$way || exit; done

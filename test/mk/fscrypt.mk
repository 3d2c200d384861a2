# make check-fscrypt: spills on a file system that can encrypt, and searches its device.  Needs root.
.PHONY: check-fscrypt

check-fscrypt:
	@test/bin/packages e2fsprogs
	@unshare --mount test/bin/check-fscrypt

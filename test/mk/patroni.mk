# make check-patroni [KEEP=1]: a Patroni cluster of three members, with etcd, on the loopback address.
.PHONY: check-patroni

check-patroni:
	@KEEP='$(KEEP)' test/bin/neighbours patroni

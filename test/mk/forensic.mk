# make forensic: builds build/forensic, the adversary of the erasure tests, for use by hand.

FORENSIC ?= build/forensic

.PHONY: forensic
forensic: $(FORENSIC)

$(FORENSIC): $(wildcard test/forensic/*.[ch])
	@mkdir -p $(@D)
	$(CC) -O1 -g -Wall -D_GNU_SOURCE -o $@ $(filter %.c,$^) -lcrypto -lzstd -llz4 -lz

# C tests that run outside the server, under AddressSanitizer and UBSan.
#
#   make unit [UNIT=pack]       test/unit/test_*.c, which print TAP; SKV_SEED picks another seed
#   make fuzz [FUZZ=pack] [FUZZ_SECONDS=30]      test/unit/fuzz_*.c, with clang's libFuzzer
#
# A test's opening comment names what it is linked with, as files or folders:
#
#   * Links: src/pack src/crypto/aead.c
#   * Libraries: -lcrypto
#
# Unused functions are discarded, so what they call need not exist.

UNIT ?= $(patsubst test/unit/test_%.c,%,$(wildcard test/unit/test_*.c))
FUZZ ?= $(patsubst test/unit/fuzz_%.c,%,$(wildcard test/unit/fuzz_*.c))
FUZZ_SECONDS ?= 30
FUZZ_CC ?= clang

UNIT_SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all
UNIT_CFLAGS = -g -O1 -Wall -Wmissing-prototypes -fno-strict-aliasing -fwrapv \
	-fno-omit-frame-pointer -ffunction-sections -fdata-sections $(UNIT_SANITIZE) -MMD -MP \
	-D_GNU_SOURCE -DUSE_ASSERT_CHECKING=1 -Isrc -Itest/unit -isystem $(includedir_server)
UNIT_LIBS = -Wl,--gc-sections -L$(pkglibdir) -L$(libdir) -lpgcommon_shlib -lpgport_shlib \
	-lcrypto -lzstd -llz4 -lz -lm

# $(call unit_line,NAME,LABEL) and $(call unit_objects,NAME,FOLDER)
unit_line = $(shell sed -n 's/^ \* $(2)://p' test/unit/$(1).c)
unit_objects = $(patsubst %.c,$(2)/%.o,test/unit/$(1).c $(wildcard test/unit/shim/*.c) \
	$(foreach item,$(call unit_line,$(1),Links),$(or $(filter %.c,$(item)),$(wildcard $(item)/*.c))))

build/unit/%.o: %.c
	@mkdir -p $(@D)
	@$(CC) $(UNIT_CFLAGS) -c -o $@ $<

build/fuzz/%.o: %.c
	@mkdir -p $(@D)
	@$(FUZZ_CC) $(UNIT_CFLAGS) -Wno-ignored-attributes -fsanitize=fuzzer-no-link -c -o $@ $<

define unit_program
build/$(2)/$(1): $$(call unit_objects,$(1),build/$(2))
	@$(3) $$(UNIT_SANITIZE) -o $$@ $$^ $$(UNIT_LIBS) $$(call unit_line,$(1),Libraries)
endef

ifneq ($(filter-out all install installdirs uninstall clean,$(MAKECMDGOALS)),)
$(foreach name,$(UNIT),$(eval $(call unit_program,test_$(name),unit,$$(CC))))
$(foreach name,$(FUZZ),$(eval $(call unit_program,fuzz_$(name),fuzz,$$(FUZZ_CC) -fsanitize=fuzzer)))
-include $(shell find build/unit build/fuzz -name '*.d' 2>/dev/null)
endif

.PHONY: unit fuzz

unit: $(UNIT:%=build/unit/test_%)
	perl test/bin/tap.pl $^

fuzz: $(FUZZ:%=build/fuzz/fuzz_%)
	set -e; for target in $^; do \
		mkdir -p $$target.corpus; \
		$$target -max_total_time=$(FUZZ_SECONDS) -verbosity=0 -print_final_stats=1 \
			-artifact_prefix=$$target. $$target.corpus; \
	done

# make soak [KILLS=200] [SEED=n]; see test/t/crash_soak.pl.
.PHONY: soak

KILLS = 200

soak: packages
	@seed='$(if $(filter command,$(origin SEED)),$(SEED))'; seed=$${seed:-$$(date +%s)}; echo "SEED=$$seed"; \
		SKV_TAP_SECONDS=0 SOAK_KILLS='$(KILLS)' SOAK_SEED=$$seed KEEP='$(KEEP)' test/bin/check crash_soak

# make demo [CSV=file [COLUMNS='id int primary key, ...']]; see test/demo/run.
.PHONY: demo

# COLUMNS in the environment is the terminal's width.
demo: export DEMO_COLUMNS := $(if $(filter command,$(origin COLUMNS)),$(value COLUMNS))
demo: export DEMO_CSV := $(value CSV)
demo:
	@test/bin/packages --build libtext-csv-perl zstd
	@test/demo/run

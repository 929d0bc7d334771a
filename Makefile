BIN := .venv/bin

.PHONY: run test lint check soak studies benchmark clean

run: .venv/ready
	mkdir -p output
	$(BIN)/swpa run drivers/run_files/ring.toml --csv output/ring.csv --plot output/ring.png --overwrite

test: .venv/ready-for-tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/ready-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check: lint test

soak: .venv/ready-for-tests
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m soak --jobs $$(getconf _NPROCESSORS_ONLN) $(SOAK)

studies: .venv/ready-for-tests
	$(BIN)/python drivers/run_all.py

benchmark: .venv/ready .venv/tkwant/ready
	$(BIN)/python drivers/benchmarks/run_all.py

clean:
	rm -rf .venv output build *.egg-info

.venv/ready: pyproject.toml .ci/setup
	bash .ci/setup run
	touch $@

.venv/ready-for-tests: .venv/ready
	bash .ci/setup tests
	touch $@

.venv/tkwant/ready: | .venv/ready
	bash .ci/setup tkwant
	touch $@

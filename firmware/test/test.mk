# The targets test, fuzz and lint. On Debian they need clang, libclang-rt-dev, clang-tidy and clang-format.
CLANG ?= clang
CLANG_TIDY ?= clang-tidy
CLANG_FORMAT ?= clang-format

# The seconds for each fuzz target.
FUZZTIME ?= 120

# Public test vectors are read from the specifications, which lie beside the repository.
SPECS ?= $(abspath ../../shared/specs)

TEST_OUT := $(OUT)/firmware-test
SANITIZERS := -g -fsanitize=address,undefined -fno-sanitize-recover=all
KIT_FLAGS := $(HOST_FLAGS) -std=c11

# The library calls test/kit/spy.c in place of these PSA functions.
SPIED := generate_random import_key destroy_key aead_encrypt aead_decrypt mac_compute hash_setup hash_finish
SPY_FLAGS := $(foreach name,$(SPIED),-Dpsa_$(name)=spy_$(name))

KIT_SOURCES := $(wildcard test/kit/*.c)
TEST_SOURCES := $(wildcard test/*.c)
FUZZ_SOURCES := $(wildcard test/fuzz/*_fuzz.c)
FUZZ_NAMES := $(FUZZ_SOURCES:test/fuzz/%_fuzz.c=%)
KIT_OBJECTS := $(KIT_SOURCES:%.c=$(TEST_OUT)/%.o)

.PHONY: test fuzz lint
.SECONDARY:

test: $(TEST_OUT)/unit
	SPECS=$(SPECS) $<

$(TEST_OUT)/unit: $(SOURCES:%.c=$(TEST_OUT)/%.o) $(KIT_OBJECTS) $(TEST_SOURCES:%.c=$(TEST_OUT)/%.o)
	$(CLANG) $(SANITIZERS) -o $@ $^ $(PSA_LIBRARY)

$(TEST_OUT)/src/%.o: src/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(CLANG) $(HOST_FLAGS) $(SPY_FLAGS) $(SANITIZERS) -c -o $@ $<

$(KIT_OBJECTS): KIT_FLAGS += -O1

$(TEST_OUT)/test/%.o: test/%.c $(HEADERS) $(wildcard test/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(KIT_FLAGS) $(SANITIZERS) -c -o $@ $<

fuzz: $(FUZZ_NAMES:%=fuzz-%)

# The corpus stays in $(TEST_OUT) for the next run, and an input that fails is written there. The kit allocates
# so often that a stack trace for each allocation would take most of the time.
fuzz-%: $(TEST_OUT)/%_fuzz
	@mkdir -p $<.corpus
	ASAN_OPTIONS=malloc_context_size=0:quarantine_size_mb=8 SEED_DIRECTORY=$<.corpus $< -max_total_time=$(FUZZTIME) \
		-max_len=1280 -timeout=20 -verbosity=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix=$<. $<.corpus

$(TEST_OUT)/%_fuzz: $(TEST_OUT)/test/fuzz/%_fuzz.o $(TEST_OUT)/test/fuzz/driver.o $(KIT_OBJECTS) \
		$(SOURCES:src/%.c=$(TEST_OUT)/traced/%.o)
	$(CLANG) $(SANITIZERS) -fsanitize=fuzzer -o $@ $^ $(PSA_LIBRARY)

$(TEST_OUT)/traced/%.o: src/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(CLANG) $(HOST_FLAGS) $(SPY_FLAGS) $(SANITIZERS) -fsanitize=fuzzer-no-link -O1 -c -o $@ $<

lint:
	$(CLANG_FORMAT) --dry-run -Werror $(wildcard include/*.h src/*.[ch] examples/*.[ch] test/*.c test/*/*.[ch])
	$(CLANG_TIDY) --quiet $(SOURCES) $(wildcard examples/*.c) -- $(HOST_FLAGS)
	$(CLANG_TIDY) --quiet $(TEST_SOURCES) $(KIT_SOURCES) $(wildcard test/fuzz/*.c) -- $(KIT_FLAGS)

# The project's Makefile calls this one. On Debian it needs libmbedtls-dev, and for Cortex-M4 also gcc-arm-none-eabi
# and picolibc-arm-none-eabi.
OUT ?= ../bin
CFLAGS ?= -O2
WARNINGS := -std=c99 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror
HOST_FLAGS := $(WARNINGS) -Iinclude -D_DEFAULT_SOURCE
PSA_LIBRARY ?= -lmbedcrypto

# The directory that has psa/crypto.h. The archive works only with the PSA implementation that these headers belong to.
PSA_INCLUDE ?= /usr/include
ARM := arm-none-eabi-
ARM_FLAGS := --specs=picolibc.specs -mcpu=cortex-m4 -mthumb -Os -ffunction-sections -fdata-sections \
	$(WARNINGS) -Iinclude -idirafter $(PSA_INCLUDE)

SOURCES := $(wildcard src/*.c)
HEADERS := $(wildcard include/*.h src/*.h)
ARCHIVE := $(OUT)/cortex-m4/libedgeauth_device.a

.PHONY: all examples size

all: $(ARCHIVE) examples

examples: $(OUT)/device-client $(OUT)/device-server

$(OUT)/device-%: examples/%.c examples/host.c examples/host.h $(SOURCES) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) $(CFLAGS) -o $@ $(filter %.c,$^) $(PSA_LIBRARY)

$(OUT)/cortex-m4/objects/%.o: src/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(ARM)gcc $(ARM_FLAGS) -fcallgraph-info=su -c -o $@ $<

$(ARCHIVE): $(SOURCES:src/%.c=$(OUT)/cortex-m4/objects/%.o)
	rm -f $@
	$(ARM)ar rcs $@ $^

size: $(ARCHIVE)
	./measure $(OUT)/cortex-m4/objects $(ARM)gcc $(ARM_FLAGS)

include test/test.mk

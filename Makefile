GO ?= go
TESTFLAGS ?=
BINARY ?= bin/edgeauth
LINTER_VERSION := v2.15.0
LINTER := $(CURDIR)/bin/golangci-lint-$(LINTER_VERSION)/golangci-lint
NFPM_VERSION := v2.48.0
NFPM := $(CURDIR)/bin/nfpm-$(NFPM_VERSION)/nfpm
NATS_VERSION := v2.15.3

TEMPL = github.com/a-h/templ/cmd/templ@$(shell $(GO) list -m -f '{{.Version}}' github.com/a-h/templ)

.PHONY: generate build lib firmware check-firmware dist check-dist test test-arithmetic fuzz soak kills lint lint-c vet bench footprint interop-deps nats-server cluster

build:
	@CGO_ENABLED=0 $(GO) build -trimpath -ldflags='-s -w' -o $(BINARY) ./cmd/edgeauth

# The C library, shared and static. Its header is ours, not the one that cgo writes.
LIBDIR ?= bin
lib:
	CGO_ENABLED=1 $(GO) build -trimpath -ldflags='-s -w' -buildmode=c-shared -o $(LIBDIR)/libedgeauth.so ./cmd/libedgeauth
	CGO_ENABLED=1 $(GO) build -trimpath -ldflags='-s -w' -buildmode=c-archive -o $(LIBDIR)/libedgeauth.a ./cmd/libedgeauth
	rm $(LIBDIR)/libedgeauth.h
	cp cmd/libedgeauth/edgeauth.h $(LIBDIR)/

# The C library for microcontrollers, and its two examples for this host.
firmware:
	$(MAKE) -C firmware OUT=$(abspath $(LIBDIR))

# The library's own tests, a moment of fuzzing, and its build by CMake. "make test" runs it against a node.
check-firmware: firmware
	$(MAKE) -C firmware OUT=$(abspath $(LIBDIR)) size test fuzz FUZZTIME=2
	cmake -S firmware -B $(LIBDIR)/firmware-cmake
	cmake --build $(LIBDIR)/firmware-cmake

dist: $(NFPM)
	NFPM=$(NFPM) packaging/dist

check-dist: dist
	packaging/check

generate:
	$(GO) run $(TEMPL) generate -include-version=false -path transport/internal/pages
	cd internal/sigtable/asmgen && $(GO) run . -out ../p256_amd64.s -pkg sigtable

test:
	$(GO) test $(TESTFLAGS) ./...
	cd bench && $(GO) test $(TESTFLAGS) ./...

# The arithmetic that this machine would not run by itself.
CASES ?= 1000
test-arithmetic:
	$(GO) test -timeout 0 ./internal/sigtable -cases $(CASES)
	$(GO) test -timeout 0 -tags purego ./internal/sigtable -cases $(CASES)
	GOARCH=arm64 $(GO) test -timeout 0 -exec qemu-aarch64-static ./internal/sigtable -cases $(CASES)
	GOARCH=arm $(GO) test -timeout 0 -exec qemu-arm-static ./internal/sigtable -cases $(CASES)

FUZZTIME ?= 2m
fuzz:
	grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z]*' . | sed 's,/[^/]*:func,,' | while read -r package target; do \
		$(GO) test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) $$package || exit; done

soak:
	$(GO) test -timeout 20m -v -run TestSoak ./test -soak 10m

kills:
	$(GO) test -timeout 20m -v -run ByAKill ./test/interop -kills 200

lint: $(LINTER)
	$(LINTER) run ./...
	cd bench && $(LINTER) run ./...
	cd internal/sigtable/asmgen && $(LINTER) run ./...

# print.c is normally compiled with a generated header, whose macros these stand for.
lint-c:
	clang-tidy --quiet examples/c/mint.c test/interop/testdata/refusals.c cmd/edgeauth/testdata/print.c -- \
		-std=c99 -Wall -Wextra -Icmd/libedgeauth -DEDGEAUTH_CLIENT_ID='""' -DEDGEAUTH_CLIENT_SECRET='""' \
		-DEDGEAUTH_PSK_SIZE=1 -DEDGEAUTH_PSK='{0}'
	$(MAKE) -C firmware lint
	clang-format --dry-run -Werror test/firmware/testdata/*.[ch]
	clang-tidy --quiet test/firmware/testdata/*.c -- -std=c99 -Wall -Wextra -Ifirmware/include

vet:
	$(GO) vet ./...
	GOARCH=arm64 $(GO) vet ./internal/sigtable
	cd bench && $(GO) vet ./...
	cd internal/sigtable/asmgen && $(GO) vet ./...

bench:
	cd bench && $(GO) run . $(BENCHFLAGS)

# Size, memory, bytes on the wire, and what large fleets and long sessions cost.
footprint:
	$(GO) test -run '^$$' -bench . -benchtime 1x -timeout 45m -v ./test/interop ./tokens

# The npm packages that the tests in test/interop/ run against the binary.
interop-deps:
	cd test/interop/js && npm ci --no-audit --no-fund --ignore-scripts

# Tests find it in bin/.
nats-server:
	GOBIN=$(CURDIR)/bin $(GO) install github.com/nats-io/nats-server/v2@$(NATS_VERSION)

cluster: build nats-server
	@BINARY=$(BINARY) packaging/cluster

$(LINTER):
	GOBIN=$(dir $(LINTER)) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

$(NFPM):
	GOBIN=$(dir $(NFPM)) $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

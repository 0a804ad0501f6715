GO ?= go
TESTFLAGS ?=
BINARY ?= bin/edgeauth
LINTER_VERSION := v2.15.0
LINTER := $(CURDIR)/bin/golangci-lint-$(LINTER_VERSION)/golangci-lint
NFPM_VERSION := v2.48.0
NFPM := $(CURDIR)/bin/nfpm-$(NFPM_VERSION)/nfpm

TEMPL = github.com/a-h/templ/cmd/templ@$(shell $(GO) list -m -f '{{.Version}}' github.com/a-h/templ)

.PHONY: generate build lib dist check-dist test lint vet bench footprint interop-deps

build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags='-s -w' -o $(BINARY) ./cmd/edgeauth

# The C library, shared and static. Its header is ours, not the one that cgo writes.
LIBDIR ?= bin
lib:
	CGO_ENABLED=1 $(GO) build -trimpath -ldflags='-s -w' -buildmode=c-shared -o $(LIBDIR)/libedgeauth.so ./cmd/libedgeauth
	CGO_ENABLED=1 $(GO) build -trimpath -ldflags='-s -w' -buildmode=c-archive -o $(LIBDIR)/libedgeauth.a ./cmd/libedgeauth
	rm $(LIBDIR)/libedgeauth.h
	cp cmd/libedgeauth/edgeauth.h $(LIBDIR)/

dist: $(NFPM)
	NFPM=$(NFPM) packaging/dist

check-dist: dist
	packaging/check

generate:
	$(GO) run $(TEMPL) generate -include-version=false -path transport/internal/pages

test:
	$(GO) test $(TESTFLAGS) ./...
	cd bench && $(GO) test $(TESTFLAGS) ./...

lint: $(LINTER)
	$(LINTER) run ./...
	cd bench && $(LINTER) run ./...

vet:
	$(GO) vet ./...
	cd bench && $(GO) vet ./...

bench:
	cd bench && $(GO) run .

# The memory of CoAP associations, their bytes on the wire, and the cost of a request as one peer sends many.
footprint:
	$(GO) test -run '^$$' -bench . -benchtime 1x -v ./interop

# The npm packages that the tests in interop/ run against the binary.
interop-deps:
	cd interop/js && npm ci --no-audit --no-fund --ignore-scripts

$(LINTER):
	GOBIN=$(dir $(LINTER)) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

$(NFPM):
	GOBIN=$(dir $(NFPM)) $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

GO ?= go
TESTFLAGS ?=
LINTER_VERSION := v2.15.0
LINTER := $(CURDIR)/bin/golangci-lint-$(LINTER_VERSION)/golangci-lint

TEMPL = github.com/a-h/templ/cmd/templ@$(shell $(GO) list -m -f '{{.Version}}' github.com/a-h/templ)

.PHONY: generate build test lint vet bench footprint interop-deps

build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags='-s -w' -o bin/edgeauth ./cmd/edgeauth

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

version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - gosec
    - lll
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    forbidigo:
      forbid:
        - pattern: ^(fmt\.Print.*|log\.(Print|Fatal).*|os\.Exit)$
          msg: a library call never prints or exits
    gosec:
      excludes:
        - G101 # OAuth's names hold "token" and "bearer"
        - G117 # handing out secrets as JSON is the job
        - G115 # every conversion between integer types, which bit-level code is made of
        - G304 # reading the files that the user names is the job
        - G703 # the same, by taint analysis
    lll:
      line-length: 120
      tab-width: 4
    nolintlint:
      require-explanation: true
      require-specific: true
    # A package imports only from the rows below its own; see docs/architecture.md.
    depguard:
      rules:
        core-knows-no-wire:
          files: ["**/core/**", "!$test"]
          list-mode: strict
          allow:
            - bytes
            - cmp
            - context
            - crypto
            - encoding/binary
            - errors
            - fmt
            - hash$
            - maps
            - math
            - net/url$
            - slices
            - strings
            - sync
            - time
            - unicode
            - filippo.io/edwards25519$
            - golang.org/x/crypto/cryptobyte
            - github.com/edgeauth/edgeauth/core$
            - github.com/edgeauth/edgeauth/internal/wire/b64
            - github.com/edgeauth/edgeauth/internal/clientcert
            - github.com/edgeauth/edgeauth/internal/defaults
            - github.com/edgeauth/edgeauth/internal/lru
            - github.com/edgeauth/edgeauth/internal/password
            - github.com/edgeauth/edgeauth/internal/wire/reqhash
            - github.com/edgeauth/edgeauth/internal/replay
            - github.com/edgeauth/edgeauth/internal/secret
            - github.com/edgeauth/edgeauth/internal/sigtable
            - github.com/edgeauth/edgeauth/internal/suspend
            - github.com/edgeauth/edgeauth/internal/throttle
            - github.com/edgeauth/edgeauth/internal/wire/urlnorm

  exclusions:
    rules:
      - path: (_test\.go|^internal/testkit/)
        linters: [gosec, forbidigo]
      - linters: [staticcheck]
        text: "SA1019: .*Exported only for edgeauth's own packages" # these are those packages
      - path: ^examples/
        text: G704 # their arguments name URLs
      - path: (^|/)main\.go$
        linters: [forbidigo]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [github.com/edgeauth/edgeauth]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

version: "2"

run:
  # A second run waits for the first instead of failing.
  allow-serial-runners: true
  build-tags: [browser, chaos, compose, dist, mongod, upgrade]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - rowserrcheck
    - sqlclosecheck
    - unconvert
    - unparam
    - usestdlibvars

  settings:
    errcheck:
      exclude-functions:
        # Output for people: there is nowhere left to report its failure.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    exhaustive:
      # A switch may leave members to its default branch, which must then refuse them or treat all alike.
      default-signifies-exhaustive: true
      # Not the sets of libraries, nor the ops and error codes, which a later release may add to.
      ignore-types:
        - '^go\.mongodb\.org/'
        - '^github\.com/(rs|pelletier)/'
        - '/pkg/event\.(Op|Code)$'
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      # Rules that find faults or dead weight. Those that rename unused
      # parameters are left out.
      rules:
        - name: atomic
        - name: blank-imports
        - name: context-as-argument
          arguments:
            - allowTypesBefore: "*testing.T,*testing.B,testing.TB"
        - name: context-keys-type
        - name: dot-imports
        - name: duplicated-imports
        - name: error-naming
        - name: error-return
        - name: errorf
        - name: exported
        - name: indent-error-flow
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-equal
        - name: unreachable-code
        - name: var-naming
        - name: waitgroup-by-value

  exclusions:
    rules:
      # A deferred Close or Rollback is clean-up after the outcome is known.
      # Where its error matters, as for a written file, the code checks it in line.
      - linters: [errcheck]
        source: '^\s*defer .*\.(Close|Rollback)\('
      # Only the public API must have a comment on every name.
      - linters: [revive]
        text: '^exported:'
        path-except: ^pkg/
      # A test helper may take a parameter that today's tests all give alike.
      - linters: [unparam]
        path: _test\.go

issues:
  # Show everything at once.
  max-issues-per-linter: 0
  max-same-issues: 0

version: "2"

run:
  timeout: 10m
  relative-path-mode: cfg
  build-tags: [soak]

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocritic
    - intrange
    - makezero
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  exclusions:
    presets: [std-error-handling]
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # What each folder may import from the project. cmd/, test/ and all tests
    # may import anything.
    depguard:
      rules:
        proto:
          list-mode: lax
          files: ["${base-path}/proto/**", "!$test"]
          deny: &project
            - pkg: github.com/vroom-net/vroom
              desc: the table of imports in .golangci.yml does not allow it
          allow:
            - github.com/vroom-net/vroom/proto
        tunnel:
          list-mode: lax
          files: ["${base-path}/tunnel/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/tunnel
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
        controlplane:
          list-mode: lax
          files: ["${base-path}/controlplane/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/controlplane
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
        dataplane:
          list-mode: lax
          files: ["${base-path}/dataplane/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/dataplane
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/tunnel
        hypervisor:
          list-mode: lax
          files: ["${base-path}/hypervisor/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/hypervisor
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/dataplane
        migrate:
          list-mode: lax
          files: ["${base-path}/migrate/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/migrate
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/dataplane
            - github.com/vroom-net/vroom/tunnel
            - github.com/vroom-net/vroom/controlplane
            - github.com/vroom-net/vroom/hypervisor
        agent:
          list-mode: lax
          files: ["${base-path}/agent/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/agent
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/dataplane
            - github.com/vroom-net/vroom/tunnel
            - github.com/vroom-net/vroom/controlplane
            - github.com/vroom-net/vroom/hypervisor
            - github.com/vroom-net/vroom/migrate
        client:
          list-mode: lax
          files: ["${base-path}/client/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/client
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
        fleet:
          list-mode: lax
          files: ["${base-path}/fleet/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/fleet
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/client
        watch:
          list-mode: lax
          files: ["${base-path}/watch/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/watch
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/client
        ui:
          list-mode: lax
          files: ["${base-path}/ui/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/ui
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/client
            - github.com/vroom-net/vroom/fleet
            - github.com/vroom-net/vroom/watch
        lab:
          list-mode: lax
          files: ["${base-path}/lab/**", "!$test"]
          deny: *project
          allow:
            - github.com/vroom-net/vroom/lab
            - github.com/vroom-net/vroom/internal
            - github.com/vroom-net/vroom/proto
            - github.com/vroom-net/vroom/client

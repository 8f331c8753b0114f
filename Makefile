# On Debian, as root, each target installs what it needs and finds missing.

export PATH := $(CURDIR)/bin/go/bin:$(PATH)
export CGO_ENABLED := 0
# Without paths in it, what one checkout has compiled serves any other.
export GOFLAGS := $(shell cd / && go env GOFLAGS 2>/dev/null) -trimpath

RUN_PACKAGES := iproute2 mmdebstrap util-linux
TEST_PACKAGES := chromium etcd-server ethtool git iputils-ping iputils-tracepath nftables procps tcpdump traceroute
GUEST_PACKAGES := e2fsprogs qemu-system-x86
BPF_PACKAGES := clang libbpf-dev linux-libc-dev llvm

# A tool's folder bears its version, so that a new version gets installed.
LINT := bin/tools/github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
NFPM := bin/tools/github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
BUF := bin/tools/github.com/bufbuild/buf/cmd/buf@v1.75.0
PROTO_TOOLS := $(BUF) \
	bin/tools/google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12 \
	bin/tools/google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2

.PHONY: build install uninstall deb demo test soak bench lint lint-api promise generate clean go images

# make looks for a lone command in its own PATH, not in the one exported above.
GO := env go

PREFIX ?= /usr/local
DIST ?= dist
# Without VERSION, such as 1.2.3, the repository's tag or commit names the build.
STAMP := $(if $(VERSION),-X github.com/vroom-net/vroom/internal/version.stamp=v$(VERSION:v%=%))

build: go
	$(GO) build -ldflags '$(STAMP)' -o bin/vroom ./cmd/vroom

install: build
	$(if $(DESTDIR),,.ci/provide packages $(RUN_PACKAGES))
	deploy/install.sh install '$(DESTDIR)' '$(PREFIX)' bin/vroom

uninstall:
	deploy/install.sh uninstall '$(DESTDIR)' '$(PREFIX)'

deb: $(NFPM)
	$(GO) build -ldflags '-s $(STAMP)' -o bin/deb/vroom ./cmd/vroom
	deploy/deb/build.sh $(NFPM)/nfpm bin/deb/vroom '$(DIST)'

demo: build
	.ci/provide packages $(RUN_PACKAGES)
	bin/vroom demo

# One package at a time: the tests of 50 ms timers need the processors.
GO_TEST := env VROOM_TEST_BINARY=$(CURDIR)/bin/vroom go test -p 1 -count 1 -vet off

test: images
	$(GO_TEST) -timeout 20m ./...

soak: images
	$(GO_TEST) -timeout 3h -tags soak ./...
	$(GO_TEST) -timeout 1h ./test/guest -run TestDebian12 -debian12
	$(GO_TEST) -timeout 3h -v ./test/faults -all -migrations 500

# The generator of probes must not lose its processor to the migration.
FAVOURED := echo -10 2>/dev/null >/proc/self/autogroup; exec

# PREFIXES names a file with a routing table; without it, one is generated.
bench: images
	$(GO) test -p 1 -run '^$$' -bench . ./...
	$(GO) test -c -o bin/test ./test
	cd test && setsid -w sh -c '$(FAVOURED) ../bin/test -test.v -test.run AtSpeed -packet-rate 150000'
	for name in freeze fib forward paper; do bin/vroom bench $$name --prefixes '$(PREFIXES)' || exit; done

lint: $(LINT) lint-api
	$(GO) vet -tags soak ./...
	$(LINT)/golangci-lint run
	cd examples && ../$(LINT)/golangci-lint run

lint-api: $(BUF)
	$(BUF)/buf lint proto
	$(BUF)/buf breaking proto --against proto/released.binpb

# For a release: from now on, lint holds the gRPC API to all that it has today.
promise: lint-api
	$(BUF)/buf build proto --exclude-source-info -o proto/released.binpb

generate: $(PROTO_TOOLS)
	.ci/provide packages $(BPF_PACKAGES)
	cd proto && PATH="$$(printf '$(CURDIR)/%s:' $(PROTO_TOOLS))$$PATH" buf generate
	$(GO) generate ./...

clean:
	rm -rf bin dist

images: build
	.ci/provide packages $(RUN_PACKAGES) $(TEST_PACKAGES) $(GUEST_PACKAGES)
	bin/vroom setup

go:
	@.ci/provide go

bin/tools/%: | go
	GOBIN=$(CURDIR)/$@ $(GO) install $*

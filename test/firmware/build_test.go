// Package firmware_test runs the C library of firmware/ against a real node and the Go client.
//
// The harness in testdata/ calls the library as a test tells it to. The test is its tick, its network and its
// application. So each scenario is written once, and runs on the host with sanitizers and on an emulated Cortex-M4.
package firmware_test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var buildDir string

func TestMain(m *testing.M) {
	// Most tests wait for the node's revocation list, so by default more of them run at once than there are cores.
	kit.Check(flag.Set("test.parallel", "6"))
	buildDir = kit.Must(os.MkdirTemp("", "edgeauth-firmware"))
	status := m.Run()
	kit.Check(os.RemoveAll(buildDir))
	os.Exit(status)
}

func built(name string) string { return filepath.Join(buildDir, name) }

func inRepository(name string) string { return filepath.Join(kit.Root(), name) }

// binary is built as it is shipped.
var binary = sync.OnceValue(func() string {
	kit.Build("make", "-C", kit.Root(), "build", "BINARY="+built("edgeauth"))
	return built("edgeauth")
})

// makeFirmware makes one of the files of "make firmware", and returns its path.
func makeFirmware(name string) string {
	kit.Build("make", "-C", inRepository("firmware"), "OUT="+buildDir, built(name))
	return built(name)
}

// A board is somewhere to run the harness.
type board struct {
	name string
	// compiler is a command with its flags. It must be able to build a program with the PSA headers and libraries.
	compiler  []string
	libraries []string
	packages  string
	// emulator, if there is one, is a command that takes the path of the harness.
	emulator []string

	canCompile func() bool
	// objects are those of the library and the harness, without credentials.c.
	objects func() []string
	harness func() string
}

var (
	host = newBoard(board{
		name:      "host",
		compiler:  strings.Fields("gcc -g -fsanitize=address,undefined -fno-sanitize-recover=all"),
		libraries: []string{"-lmbedcrypto"},
		packages:  "gcc and libmbedtls-dev",
	}, func(b *board) []string { return b.compile("firmware/src/*.c", "test/firmware/testdata/host_*.c") })

	cortexM4 = newBoard(board{
		name: "cortex-m4",
		compiler: strings.Fields(`arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -Os -idirafter /usr/include
			--specs=picolibc.specs --oslib=semihost --crt0=semihost -Wl,--defsym=__flash=0,--defsym=__flash_size=4M
			-Wl,--defsym=__ram=0x20000000,--defsym=__ram_size=4M,--defsym=__stack_size=16K`),
		packages: "gcc-arm-none-eabi, picolibc-arm-none-eabi and libmbedtls-dev",
		emulator: strings.Fields(`qemu-system-arm -machine mps2-an386 -nodefaults -nic none -display none
			-semihosting-config enable=on,target=native -kernel`),
	}, func(b *board) []string {
		return append(b.compile("test/firmware/testdata/m4_*.c"), makeFirmware("cortex-m4/libedgeauth_device.a"))
	})
)

// newBoard completes b. ownObjects builds the library, and the part of the harness that is only for this board.
func newBoard(b board, ownObjects func(*board) []string) *board {
	b.canCompile = sync.OnceValue(func() bool {
		probe := slices.Concat(b.compiler, []string{"-o", built(b.name + "-probe"), "-xc", "-"}, b.libraries)
		command := exec.Command(probe[0], probe[1:]...)
		command.Stdin = strings.NewReader("#include <psa/crypto.h>\nint main(void) { return 0; }\n")
		return command.Run() == nil
	})
	b.objects = sync.OnceValue(func() []string {
		common := b.compile("test/firmware/testdata/harness.c", "test/firmware/testdata/channel.c")
		return append(common, ownObjects(&b)...)
	})
	b.harness = sync.OnceValue(func() string { return b.link(built(b.name + "-harness")) })
	return &b
}

// require skips a test if the board's tools are missing.
func (b *board) require(t *testing.T) {
	t.Helper()
	if !b.canCompile() {
		kit.Missing(t, "Debian's "+b.packages)
	}
	if b.emulator != nil {
		kit.Program(t, b.emulator[0], "Debian's qemu-system-arm")
	}
	// "go test" caches a result until a file changes that the test itself has looked at.
	kit.Must(filepath.Glob(inRepository("firmware/*/*")))
	kit.Must(filepath.Glob("testdata/*"))
}

func (b *board) run(args ...string) {
	warnings := strings.Fields("-std=c99 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror")
	include := []string{"-I" + inRepository("firmware/include")}
	kit.Build(b.compiler[0], slices.Concat(b.compiler[1:], warnings, include, args)...)
}

func (b *board) compile(patterns ...string) (objects []string) {
	for _, pattern := range patterns {
		for _, source := range kit.Must(filepath.Glob(inRepository(pattern))) {
			object := built(b.name + "-" + filepath.Base(source) + ".o")
			b.run("-c", "-o", object, source)
			objects = append(objects, object)
		}
	}
	return objects
}

// link writes a harness to path, and returns that. flags apply to credentials.c.
func (b *board) link(path string, flags ...string) string {
	b.run(slices.Concat(flags, []string{"-o", path, "testdata/credentials.c"}, b.objects(), b.libraries)...)
	return path
}

// onEachBoard runs a test on both boards, in parallel with other tests.
func onEachBoard(t *testing.T, test func(*testing.T, *board)) {
	t.Parallel()
	for _, b := range []*board{host, cortexM4} {
		t.Run(b.name, func(t *testing.T) {
			t.Parallel()
			b.require(t)
			test(t, b)
		})
	}
}

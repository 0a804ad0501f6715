package firmware_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// boardHeader declares what the manual leaves to its reader.
const boardHeader = `#include "edgeauth_device.h"
uint32_t board_tick(void);
void board_send(void *user, edgeauth_peer to, edgeauth_bytes datagram);
size_t board_receive(uint8_t *datagram, size_t size, uint32_t wait, edgeauth_peer *from);
void board_show(const uint8_t *text, size_t length);
void board_reply(void *user, edgeauth_bytes to, edgeauth_bytes datagram);
size_t board_receive_request(uint8_t *datagram, size_t size, uint32_t wait, edgeauth_bytes *from);
uint8_t board_level(void);
bool board_level_has_changed(void);
`

func TestListingsOfTheManualCompileWithTheirCredentials(t *testing.T) {
	gcc := kit.Program(t, "gcc", "Debian's gcc")
	manual := string(kit.Must(os.ReadFile(inRepository("docs/firmware.md"))))
	dir := t.TempDir()
	run := func(program string, args ...string) {
		t.Helper()
		command := exec.Command(program, args...)
		command.Dir = dir
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s %q: %v: %s", program, args, err, output)
		}
	}
	run(binary(), "--dir", "node", "resource", "add", "lamp")
	// A header then has no token URL, which the listings must not need.
	settings := []byte("[listen]\ncoap = 'off'\ncoaps = 'off'\n")
	kit.Check(os.WriteFile(filepath.Join(dir, "node", "edgeauth.toml"), settings, 0o600))
	for _, line := range regexp.MustCompile(`(?m)^edgeauth (.* --out-format c)$`).FindAllStringSubmatch(manual, -1) {
		run(binary(), strings.Fields("--dir node "+line[1])...)
	}
	kit.Check(os.WriteFile(filepath.Join(dir, "board.h"), []byte(boardHeader), 0o600))

	listings := regexp.MustCompile("(?s)```c\n(.*?)```").FindAllStringSubmatch(manual, -1)
	if len(listings) < 2 {
		t.Fatalf("the manual has %d listings", len(listings))
	}
	for i, listing := range listings {
		name := fmt.Sprintf("listing%d.c", i)
		kit.Check(os.WriteFile(filepath.Join(dir, name), []byte(listing[1]), 0o600))
		run(gcc, "-std=c99", "-Wall", "-Wpedantic", "-Werror", "-I", inRepository("firmware/include"), "-c", name)
	}
}

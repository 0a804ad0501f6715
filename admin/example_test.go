package admin_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func temporaryDirectory() (dir string, remove func()) {
	dir, err := os.MkdirTemp("", "edgeauth")
	check(err)
	return dir, func() { check(os.RemoveAll(dir)) }
}

var mayRead = []core.Allowance{{Audience: "edge", Scope: core.Scope{"read"}}}

// A factory tool registers a device, and makes its first token. No node needs to run.
func Example() {
	ctx := context.Background()
	dir, remove := temporaryDirectory()
	defer remove()

	node, err := admin.Open(dir)
	check(err)
	defer func() { check(node.Close()) }()

	_, err = node.AddClient(ctx, admin.Client{ID: "sensor-1", Allow: mayRead})
	check(err)
	token, err := node.Mint(ctx, admin.MintRequest{ClientID: "sensor-1", Format: core.CWT})
	check(err)
	fmt.Println(token.Format, token.Scope)
	// Output: cwt read
}

// An import registers all of its clients or none, and reports every fault at once.
func ExampleAdmin_ImportClients() {
	ctx := context.Background()
	dir, remove := temporaryDirectory()
	defer remove()

	node, err := admin.Open(dir)
	check(err)
	defer func() { check(node.Close()) }()

	fleet := []admin.Client{{ID: "a", Allow: mayRead}, {ID: "b", Allow: mayRead}, {ID: "a", Allow: mayRead}}
	save := func(credentials []admin.Credentials) error {
		fmt.Println("save the secrets of", len(credentials), "clients")
		return nil
	}
	if faulty, ok := errors.AsType[*admin.ImportError](node.ImportClients(ctx, fleet, save)); ok {
		fmt.Println("fault at index", faulty.Faults[0].Index)
	}
	check(node.ImportClients(ctx, fleet[:2], save))
	// Output:
	// fault at index 2
	// save the secrets of 2 clients
}

// A backup of one directory is restored into a new one.
func ExampleRestore() {
	ctx := context.Background()
	dir, remove := temporaryDirectory()
	defer remove()
	backup, spare := filepath.Join(dir, "backup.zip"), filepath.Join(dir, "spare")

	node, err := admin.Open(filepath.Join(dir, "first"))
	check(err)
	_, err = node.AddClient(ctx, admin.Client{ID: "sensor-1", Allow: mayRead})
	check(err)
	check(node.Backup(ctx, backup))
	check(node.Close())

	check(admin.Restore(ctx, spare, backup))
	node, err = admin.Open(spare)
	check(err)
	defer func() { check(node.Close()) }()
	clients, err := node.Clients(ctx)
	check(err)
	fmt.Println(clients[0].ID)
	// Output: sensor-1
}

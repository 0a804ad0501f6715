// Command client gets a token, and fetches a URL with a DPoP proof.
//
//	edgeauth client add panel --allow edge=read --json > panel.json
//	client panel.json ~/.local/state/edgeauth/ca.pem https://localhost:8443 https://localhost:8443/whoami
package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net/http"
	"os"

	"github.com/edgeauth/edgeauth/client"
)

func main() {
	if len(os.Args) != 5 {
		log.Fatal("usage: client CLIENT.json CA.pem ISSUER URL")
	}
	if err := fetch(os.Args[1], os.Args[2], os.Args[3], os.Args[4]); err != nil {
		log.Fatal(err)
	}
}

func fetch(credentialsFile, caFile, issuer, url string) error {
	var credentials struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	content, err := os.ReadFile(credentialsFile)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(content, &credentials); err != nil {
		return err
	}
	authority, err := os.ReadFile(caFile)
	if err != nil {
		return err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)

	c, err := client.New(client.Config{
		ClientID:     credentials.ID,
		ClientSecret: credentials.Secret,
		Issuer:       issuer,
		TLS:          &tls.Config{RootCAs: roots},
	})
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }()

	// This http.Client gets a token when it needs one, and adds a new proof to each request.
	response, err := c.HTTP().Get(url)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if _, err := io.Copy(os.Stdout, response.Body); err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return nil
}

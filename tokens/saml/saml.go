// Package saml reads SAML 2.0 bearer assertions (RFC 7522).
package saml

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/edgeauth/edgeauth/internal/defaults"

	"github.com/beevik/etree"

	"github.com/edgeauth/edgeauth/core"
)

const (
	assertionSpace = "urn:oasis:names:tc:SAML:2.0:assertion"
	maxNesting     = 64
	maxAttributes  = 32
	maxElements    = 900
)

// Assertions is the core.AssertionReader of SAML. The zero value is ready to use.
type Assertions struct {
	// MaxBytes bounds the XML. It defaults to 256 KiB.
	MaxBytes int
}

// Format implements core.AssertionReader.
func (Assertions) Format() core.AssertionFormat { return core.SAMLAssertion }

// Read implements core.AssertionReader. It forgives padding, line breaks and base64's other alphabet, which issuers' tools write.
func (a Assertions) Read(text string) (*core.SealedAssertion, error) {
	data, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_").Replace(strings.TrimRight(text, "=\r\n")))
	if err != nil {
		return nil, errors.New("it is not base64url")
	}
	if limit := cmp.Or(a.MaxBytes, defaults.SAMLBytes); len(data) > limit {
		return nil, fmt.Errorf("it has %d bytes, the limit is %d", len(data), limit)
	}
	root, err := parse(bytes.TrimPrefix(data, []byte("\ufeff")))
	if err != nil {
		return nil, err
	}
	var read reader
	sealed := &core.SealedAssertion{Issuer: read.text(read.one(root, "Issuer")), Subject: read.text(read.one(read.one(root, "Subject"), "NameID"))}
	if read.err != nil {
		return nil, read.err
	}
	signature, err := prepareSignature(root)
	sealed.Open = func(key *core.Key) (*core.Assertion, error) {
		covered, err := signature.verify(key)
		if err != nil {
			return nil, err
		}
		return readAssertion(covered)
	}
	return sealed, err
}

func parse(data []byte) (*etree.Element, error) {
	if err := screen(data); err != nil {
		return nil, err
	}
	document := etree.NewDocument()
	if err := document.ReadFromBytes(data); err != nil {
		return nil, errNotXML
	}
	root := document.Root()
	if root == nil || !isNamed(root, assertionSpace, "Assertion") {
		return nil, errors.New("it must be one saml:Assertion, without a Response or encryption around it")
	}
	return root, nil
}

var errNotXML = errors.New("it is not well-formed XML in UTF-8")

// screen refuses, before a tree is built, what is costly or gives a signature more than one thing to refer to.
func screen(data []byte) error {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	depth, elements, signatures := 0, 0, 0
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return errNotXML
		}
		switch token := token.(type) {
		case xml.Directive:
			return errors.New("a DTD is not accepted")
		case xml.EndElement:
			depth--
		case xml.StartElement:
			if token.Name.Local == "Signature" {
				signatures++
			}
			switch depth, elements = depth+1, elements+1; {
			case depth > maxNesting || elements > maxElements:
				return fmt.Errorf("it may have %d elements, nested %d deep", maxElements, maxNesting)
			case elements > 1 && (depth == 1 || token.Name.Local == "Assertion") || signatures > 1:
				return errors.New("it holds a second assertion or signature")
			case len(token.Attr) > maxAttributes:
				return fmt.Errorf("an element may have %d attributes", maxAttributes)
			case repeatsAttribute(token):
				return errNotXML
			}
		}
	}
}

func repeatsAttribute(element xml.StartElement) bool {
	seen := map[xml.Name]bool{}
	for _, attribute := range element.Attr {
		seen[attribute.Name] = true
	}
	return len(seen) < len(element.Attr)
}

func isNamed(element *etree.Element, space, name string) bool {
	return element.Tag == name && element.NamespaceURI() == space
}

// children takes a nil parent for one that has none.
func children(parent *etree.Element, space, name string) (found []*etree.Element) {
	if parent == nil {
		return nil
	}
	for child := range parent.ChildElementsSeq() {
		if isNamed(child, space, name) {
			found = append(found, child)
		}
	}
	return found
}

// attribute returns one that has no prefix, where etree would take any.
func attribute(element *etree.Element, name string) string {
	if element == nil {
		return ""
	}
	for _, attribute := range element.Attr {
		if attribute.Space == "" && attribute.Key == name {
			return attribute.Value
		}
	}
	return ""
}

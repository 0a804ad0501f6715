// Package saml reads SAML 2.0 bearer assertions (RFC 7522).
//
// A program that builds its own issuer needs only [Assertions], as one of its assertion readers. A node has it built
// in.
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

	"github.com/beevik/etree"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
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

// Read implements core.AssertionReader. It also accepts padding, line breaks and the standard base64 alphabet, which
// some issuers write.
func (a Assertions) Read(text string) (*core.SealedAssertion, error) {
	text = strings.TrimRight(text, "=\r\n")
	text = strings.NewReplacer("+", "-", "/", "_").Replace(text)
	data, err := base64.RawURLEncoding.DecodeString(text)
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
	unverified := &core.SealedAssertion{
		Issuer:  read.text(read.one(root, "Issuer")),
		Subject: read.text(read.one(read.one(root, "Subject"), "NameID")),
	}
	if read.err != nil {
		return nil, read.err
	}
	signature, err := prepareSignature(root)
	unverified.Open = func(key *core.Key) (*core.Assertion, error) {
		covered, err := signature.verify(key)
		if err != nil {
			return nil, err
		}
		return readAssertion(covered)
	}
	return unverified, err
}

func parse(data []byte) (*etree.Element, error) {
	if err := checkStructure(data); err != nil {
		return nil, err
	}
	normal, err := normalizeAttributes(data)
	if err != nil {
		return nil, err
	}
	document := etree.NewDocument()
	if err := document.ReadFromBytes(normal); err != nil {
		return nil, errNotXML
	}
	root := document.Root()
	if root == nil || !isNamed(root, assertionSpace, "Assertion") {
		return nil, errors.New("it must be one saml:Assertion, without a Response or encryption around it")
	}
	return root, nil
}

var errNotXML = errors.New("it is not well-formed XML in UTF-8")

// checkStructure runs before a tree is built. It refuses a document that would be expensive to process, and one with a
// second assertion or signature, which a signature wrapping attack needs.
func checkStructure(data []byte) error {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	var depth, elements, signatures int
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
			depth++
			elements++
			isSecondRoot := elements > 1 && depth == 1
			isSecondAssertion := elements > 1 && token.Name.Local == "Assertion"
			switch {
			case depth > maxNesting || elements > maxElements:
				return fmt.Errorf("it may have %d elements, nested %d deep", maxElements, maxNesting)
			case isSecondRoot || isSecondAssertion || signatures > 1:
				return errors.New("it holds a second assertion or signature")
			case len(token.Attr) > maxAttributes:
				return fmt.Errorf("an element may have %d attributes", maxAttributes)
			case repeatsAttribute(token):
				return errNotXML
			}
		}
	}
}

// whiteSpaceToSpace counts CRLF as one character, as XML 1.0 §2.11 does.
var whiteSpaceToSpace = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")

// normalizeAttributes turns each literal line break or tab in an attribute value into a space (XML 1.0 §3.3.3). The
// signer's parser has done that, and encoding/xml does not. A reference such as &#10; keeps its meaning, so this must
// happen before references are decoded. It changes whole start tags: between attributes, all white space means the
// same.
func normalizeAttributes(data []byte) ([]byte, error) {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	normal := make([]byte, 0, len(data))
	for {
		start := decoder.InputOffset()
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return normal, nil
		}
		if err != nil {
			return nil, errNotXML
		}
		source := data[start:decoder.InputOffset()]
		if _, isStartTag := token.(xml.StartElement); isStartTag {
			source = []byte(whiteSpaceToSpace.Replace(string(source)))
		}
		normal = append(normal, source...)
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

// children returns the child elements that have the given name. A nil parent has none.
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

// attribute returns the value of the attribute that has this name and no prefix. etree would match any prefix.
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

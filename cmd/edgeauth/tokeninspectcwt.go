package main

import (
	"context"
	"encoding/json"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// headerLabels are from RFC 9052 §3.1.
var headerLabels = labels{
	1: {name: "alg"},
	2: {name: "crit"},
	3: {name: "content type"},
	4: {"kid", showKeyID},
	5: {name: "IV"},
	6: {name: "Partial IV"},
}

func inspectCOSE(ctx context.Context, token []byte, keys keyLoader) (*inspection, error) {
	const acceptedLayers, shownLayers = 2, 4
	message, err := cosemsg.ParseUnchecked(token)
	if err != nil {
		return nil, err
	}
	found := &inspection{Format: core.CWT, Protection: message.Name, Bytes: len(token)}
	found.checkForm(ctx, cwt.Codec{}, token)
	found.Header = showCOSEHeader(message, len(found.Problems) > 0)
	var encrypted bool
	for layer := 1; layer <= shownLayers; layer++ {
		if layer > acceptedLayers {
			found.addProblem("it has more than two layers of protection")
		}
		content := strictcbor.Value(message.Content)
		if message.Encrypted {
			encrypted = true
			content, err = withAnyKey(keys, message.Decrypt)
			if err != nil {
				return nil, err
			}
			if content == nil {
				found.locked = true
				return found, nil
			}
		}
		_, _, isTagged := content.Tag()
		inner, err := cosemsg.ParseUnchecked(content)
		if !isTagged || err != nil {
			return found, found.readCWTClaims(ctx, content, encrypted)
		}
		found.Protection += " of " + inner.Name
		found.checkForm(ctx, cwt.Codec{}, content)
		message = inner
	}
	return found, nil
}

// showCOSEHeader returns alg and kid. With inFull, it adds the whole protected and unprotected headers.
func showCOSEHeader(message *cosemsg.Unchecked, inFull bool) json.RawMessage {
	var members []jsonMember
	if name := cosemsg.AlgorithmName(message.Algorithm); name != "" {
		members = append(members, jsonMember{"alg", toJSON(name)})
	}
	if len(message.KeyID) > 0 {
		members = append(members, jsonMember{"kid", toJSON(keyIDText(string(message.KeyID)))})
	}
	if inFull && message.Protected.IsMap() {
		members = append(members, jsonMember{"protected", headerLabels.show(message.Protected)})
	}
	if inFull && message.Unprotected.IsMap() {
		members = append(members, jsonMember{"unprotected", headerLabels.show(message.Unprotected)})
	}
	return hideSecrets(jsonObject(members))
}

// readCWTClaims shows the claims, and has the codec read them. It reads none before their protection has verified,
// so they are protected again with a key that is made for this call.
func (i *inspection) readCWTClaims(ctx context.Context, content strictcbor.Value, encrypted bool) error {
	claims := claimLabels.show(content)
	if _, isObject := jsonMembers(claims); !isObject {
		i.addProblem("the payload is not a CBOR map of claims") // and may be a bare key, so it is not shown
		return nil
	}
	i.Claims = hideSecrets(claims)
	signing, encryption, err := temporaryKeys()
	if err != nil {
		return err
	}
	var message *cosemsg.Message
	if encrypted {
		message, err = cosemsg.Encrypt(cosemsg.A128GCM, []byte(encryption.ID()), encryption.Secret(), content)
	} else {
		message, err = newMac0(content, signing)
	}
	if err != nil {
		return err
	}
	token, err := message.Marshal()
	if err != nil {
		return err
	}
	i.checkForm(ctx, cwt.Codec{}, token, signing, encryption)
	return nil
}

func newMac0(content []byte, key *core.Key) (*cosemsg.Message, error) {
	message, err := cosemsg.New(cosemsg.Header{Algorithm: cosemsg.HMAC256, KeyID: []byte(key.ID())})
	if err != nil {
		return nil, err
	}
	message.Content = content
	message.Signature, err = key.Sign(message.Covered(nil))
	return message, err
}

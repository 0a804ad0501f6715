package store

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A filler sets every field to a value that is not zero. Except for booleans, no two fields get the same one.
type filler struct {
	t     *testing.T
	count int
}

func (f *filler) fill(v reflect.Value, path string) {
	f.count++
	if !v.CanSet() {
		f.t.Fatalf("%s is unexported; add a case for the type that holds it", path)
	}
	switch v.Interface().(type) {
	case time.Time:
		v.Set(reflect.ValueOf(time.Unix(int64(f.count), 0).UTC()))
		return
	case *core.Key:
		public := kit.Key("", core.Ed25519).Public()
		v.Set(reflect.ValueOf(kit.Must(core.NewPublicKey(path, core.Ed25519, public))))
		return
	}
	switch kind := v.Kind(); {
	case kind == reflect.Bool:
		v.SetBool(true)
	case kind == reflect.String:
		v.SetString(path)
	case v.CanInt():
		v.SetInt(int64(f.count))
	case v.CanUint():
		v.SetUint(uint64(f.count%255 + 1))
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem(), path)
	case kind == reflect.Slice, kind == reflect.Array:
		if kind == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		}
		for i := range v.Len() {
			f.fill(v.Index(i), fmt.Sprintf("%s[%d]", path, i))
		}
	case kind == reflect.Struct:
		for field, value := range v.Fields() {
			f.fill(value, path+"."+field.Name)
		}
	default:
		f.t.Fatalf("%s is a %v; add a case for it", path, v.Type())
	}
}

func wantClientStored(t *testing.T, s *Store, client *core.Client) {
	t.Helper()
	if err := s.AddClients(t.Context(), client); err != nil {
		t.Fatal(err)
	}
	stored, err := s.Client(t.Context(), client.ID)
	if err != nil {
		t.Fatal(err)
	}
	for field, want := range reflect.ValueOf(*client).Fields() {
		got := reflect.ValueOf(*stored).FieldByIndex(field.Index)
		if !reflect.DeepEqual(got.Interface(), want.Interface()) {
			t.Errorf("Client.%s is not stored: map it in clientRecord, newClientRecord and clientRecord.client\n"+
				"got  %+v\nwant %+v", field.Name, got, want)
		}
	}
}

func TestEveryFieldOfAClientIsStored(t *testing.T) {
	client := new(core.Client)
	(&filler{t: t}).fill(reflect.ValueOf(client).Elem(), "Client")
	wantClientStored(t, newStore(t), client)
}

// With all flags set at once, two that have been mixed up would go unnoticed.
func TestEachFlagOfAClientIsStoredByItself(t *testing.T) {
	s := newStore(t)
	for field := range reflect.TypeFor[core.Client]().Fields() {
		if field.Type.Kind() != reflect.Bool {
			continue
		}
		t.Run(field.Name, func(t *testing.T) {
			client := &core.Client{ID: field.Name}
			reflect.ValueOf(client).Elem().FieldByIndex(field.Index).SetBool(true)
			wantClientStored(t, s, client)
		})
	}
}

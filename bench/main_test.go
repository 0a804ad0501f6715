package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"testing"
)

func TestEveryRowRuns(t *testing.T) {
	var out bytes.Buffer
	if err := run(&out, true, 1, 4); err != nil {
		t.Fatal(err)
	}
	lines := json.NewDecoder(&out)
	for _, r := range rows() {
		var got result
		if err := lines.Decode(&got); err != nil || got.Name != r.name || got.Ratio <= 0 {
			t.Errorf("%s: got %+v, %v", r.name, got, err)
		}
	}
}

func TestARefusalIsNotTimed(t *testing.T) {
	_, err := measure(row{prepare: func(int) (ours, theirs func(int) error) {
		return func(int) error { return errRefused }, func(int) error { return nil }
	}}, 1, 1)
	if !errors.Is(err, errRefused) {
		t.Errorf("got %v", err)
	}
}

package config

import (
	"reflect"
	"slices"
	"strings"
)

// reloadable lists the tables and keys that a running node can apply.
var reloadable = []string{"route", "tls", "keys", "audit", "tokens.lifetime"}

// NeedRestart lists the keys that differ in next, and take effect only at a start. It is never nil.
func (c *Config) NeedRestart(next *Config) []string {
	waiting := []string{}
	for _, key := range changedKeys("", reflect.ValueOf(*c), reflect.ValueOf(*next)) {
		table, _, _ := strings.Cut(key, ".")
		if !slices.Contains(reloadable, table) && !slices.Contains(reloadable, key) {
			waiting = append(waiting, key)
		}
	}
	return waiting
}

// changedKeys compares two tables. It descends only into the tables of the top level, whose prefix is empty.
func changedKeys(prefix string, old, next reflect.Value) []string {
	var keys []string
	for field, oldValue := range old.Fields() {
		nextValue := next.FieldByIndex(field.Index)
		if reflect.DeepEqual(oldValue.Interface(), nextValue.Interface()) {
			continue
		}
		key := prefix + field.Tag.Get("toml")
		if prefix == "" && oldValue.Kind() == reflect.Struct {
			keys = append(keys, changedKeys(key+".", oldValue, nextValue)...)
		} else {
			keys = append(keys, key)
		}
	}
	return keys
}

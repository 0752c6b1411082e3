package simulator

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"sync"
)

// A ColumnCheck judges the further columns of replies, such as the time or the site. Its error ends the run.
type ColumnCheck struct {
	judge func(name string, cells []string) error
	// passed has the JSON of each column as it last passed, since that seldom changes.
	passed sync.Map
}

// NewColumnCheck takes a function that gets a column's cells as text.
func NewColumnCheck(judge func(name string, cells []string) error) *ColumnCheck {
	return &ColumnCheck{judge: judge}
}

func (c *ColumnCheck) check(columns map[string]json.RawMessage) error {
	if c == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(columns)) {
		last, _ := c.passed.Load(name)
		var values []json.RawMessage
		if then, _ := last.(json.RawMessage); bytes.Equal(then, columns[name]) || json.Unmarshal(columns[name], &values) != nil {
			continue
		}
		cells := make([]string, len(values))
		for i, value := range values {
			if json.Unmarshal(value, &cells[i]) != nil {
				cells[i] = string(value)
			}
		}
		if err := c.judge(name, cells); err != nil {
			return err
		}
		c.passed.Store(name, columns[name])
	}
	return nil
}

// Package finite lets working data pass through JSON, which has no infinity and no NaN.
package finite

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
)

// Marshal is json.Marshal for a value that may hold such numbers. It first replaces, in place, an infinity by the
// largest number of its sign, which compares as it does, and NaN by 0. Types that marshal themselves keep theirs.
func Marshal[T any](value *T) ([]byte, error) {
	text, err := json.Marshal(value)
	if _, isUnsupported := errors.AsType[*json.UnsupportedValueError](err); isUnsupported {
		bound(reflect.ValueOf(value))
		return json.Marshal(value)
	}
	return text, err
}

func bound(v reflect.Value) {
	if v.Type().Implements(reflect.TypeFor[json.Marshaler]()) {
		return
	}
	switch v.Kind() {
	case reflect.Float32, reflect.Float64:
		largest := math.MaxFloat64
		if v.Kind() == reflect.Float32 {
			largest = math.MaxFloat32
		}
		if x := v.Float(); math.IsNaN(x) && v.CanSet() {
			v.SetFloat(0)
		} else if math.IsInf(x, 0) && v.CanSet() {
			v.SetFloat(math.Copysign(largest, x))
		}
	case reflect.Pointer:
		if !v.IsNil() {
			bound(v.Elem())
		}
	case reflect.Struct:
		for i := range v.NumField() {
			bound(v.Field(i))
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			bound(v.Index(i))
		}
	}
}

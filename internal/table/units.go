package table

import (
	"regexp"
	"slices"
	"strings"
)

// isUnits reports whether each cell of a row stands in brackets, like "(mg)".
func isUnits(r record) bool {
	return !slices.ContainsFunc(r.cells, func(cell string) bool { return cell != "" && !isBracketed(cell) })
}

func isBracketed(cell string) bool {
	return len(cell) >= 2 && slices.Contains([]string{"()", "[]"}, cell[:1]+cell[len(cell)-1:])
}

// Without brackets only known units count, lest a damaged first row be dropped.
const (
	prefixedUnit = `(?:[fpnuµμmcdhkMG]?(?:m|g|s|[lL]|mol|M|Pa|bar|Hz|W|Wh|J|cal|V|A|N|S|K|T|Ω|[Oo]hm|Bq|Gy|Sv|I?U|t|eV))`
	plainUnit    = `(?i:%|‰|pp[mbt]|°[cfk]?|deg ?[cf]?|celsius|c|sec|min|h|hr|d|wk|mo|y|yr|a|(?:second|minute|hour|day|week|month|year|metre|meter|count|cell|case|unit)s?|` +
		`copies|cfu|od|a\.?u\.?|rpm|psi|atm|mmhg|db|rad|ft|in|lb|ha|cfs|usd|eur|[$€£#-])`
	unitWithPower = `(?:` + prefixedUnit + `|` + plainUnit + `)(?:\^?[-−]?\d|⁻?[¹²³])?`
)

var unitPattern = regexp.MustCompile(`^(?:1?/)?` + unitWithPower + `(?: ?[/*·. ] ?` + unitWithPower + `)*$`)

// isBareUnits reports whether each cell of a row is a unit, like mg/L.
func isBareUnits(r record) bool {
	return !slices.ContainsFunc(r.cells, func(cell string) bool { return cell != "" && !isBracketed(cell) && !unitPattern.MatchString(cell) })
}

// headsValues reports whether some word of a row stands above a number, and so is no label of a row of data.
func headsValues(r record, below []record) bool {
	values := shapeOf(below[:min(len(below), 100)])
	_, words := values.count(r)
	return words > 0 && slices.ContainsFunc(below, func(other record) bool { n, _ := values.count(other); return n > 0 })
}

// withoutUnit turns "Dose (mg)" into "Dose". It is empty for a name without a unit, such as the element "y[2]".
func withoutUnit(name string) string {
	if at := strings.IndexAny(name, "(["); at > 0 && isBracketed(name[at:]) && strings.Trim(name[at:], "[0123456789]") != "" {
		return trim(name[:at])
	}
	return ""
}

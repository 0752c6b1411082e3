package problem

import (
	"regexp"
	"slices"
	"strings"
)

// A signature is what the text of a Python function shows that it takes. Loading a problem starts
// no interpreter, so whatever the text leaves in doubt counts as taken.
type signature struct {
	// arguments is nil if the function may take any name.
	arguments []string
	takesData bool
	// columns has those that it picks from its data, and is nil if it may use any.
	columns []string
}

var (
	// plainDecorator matches those that are known to keep a function's arguments.
	plainDecorator = regexp.MustCompile(`^@(?:(?:numba|nb|jax|functools)\.)?(?:n?jit|cache|lru_cache)\b(?:\([^\n]*\))?$`)
	dataArgument   = regexp.MustCompile(`(?s)\b(?:def\s+[\pL\pN_]+\s*\([^)]*|lambda\b[^:]*)\bdata\b`)
	dataUse        = regexp.MustCompile(`\bdata\b(?:\[\s*["']([^"'\\\n]*)["']\s*\])?`)
	nextStatement  = regexp.MustCompile(`\n\S`)
	argumentName   = regexp.MustCompile(`^[\pL_][\pL\pN_]*`)
)

// signatureIn reads a function's definition in code without comments, if the function has just one, at the top level.
func signatureIn(code, function string) (s signature, isFound bool) {
	// In bare, no text in quotes can pass for code. Its offsets are those of code.
	bare := pythonLexemes.ReplaceAllStringFunc(code, func(lexeme string) string {
		if lexeme[0] == '"' || lexeme[0] == '\'' {
			return strings.Repeat("'", len(lexeme))
		}
		return lexeme
	})
	name := regexp.QuoteMeta(function)
	definition := regexp.MustCompile(`\ndef\s+` + name + `\s*\(`).FindStringIndex(bare)
	bindings := regexp.MustCompile(`(?m)\b(?:def|class|as|global)\s+` + name + `\b|\bimport\b.*\b` + name + `\b|^[ \t]*` + name + `\s*[=:,]`)
	if definition == nil || len(bindings.FindAllString(bare, 2)) > 1 || hasUnknownDecorator(bare[:definition[0]]) {
		return s, false
	}
	arguments, length := splitArguments(bare[definition[1]:])
	s.arguments = []string{}
	for _, argument := range arguments {
		if strings.HasPrefix(argument, "**") {
			s.arguments = nil
			break
		} else if own := argumentName.FindString(argument); own != "" {
			s.arguments, s.takesData = append(s.arguments, own), s.takesData || own == "data"
		}
	}
	from, to := definition[1]+length, len(code)
	if next := nextStatement.FindStringIndex(bare[from:]); next != nil && !strings.ContainsAny(bare[from+next[0]+1:][:1], ")]}") && isBalanced(bare[from:from+next[0]]) {
		to = from + next[0]
	}
	s.columns = columnsPicked(code[from:to])
	return s, true
}

func isBalanced(code string) bool {
	count := func(text string) int { return strings.Count(code, text) }
	return count("(")+count("[")+count("{") == count(")")+count("]")+count("}") && !strings.HasSuffix(code, `\`)
}

// hasUnknownDecorator looks at the lines just before a definition.
func hasUnknownDecorator(before string) bool {
	for _, line := range slices.Backward(strings.Split(before, "\n")) {
		switch {
		case plainDecorator.MatchString(line):
		case strings.HasPrefix(line, "@"):
			return true
		case line != "" && !strings.ContainsAny(line[:1], " \t)]}"):
			return false
		}
	}
	return false
}

// splitArguments takes the text after an opening bracket, and returns its length up to and with the closing one.
func splitArguments(text string) (arguments []string, length int) {
	depth, start := 0, 0
	for i, c := range text {
		switch {
		case depth == 0 && (c == ',' || c == ')'):
			if arguments, start = append(arguments, strings.TrimSpace(text[start:i])), i+1; c == ')' {
				return arguments, i + 1
			}
		case strings.ContainsRune("([{", c):
			depth++
		case strings.ContainsRune(")]}", c):
			depth--
		}
	}
	return arguments, len(text)
}

// columnsPicked returns nil unless a function's body uses its data only as in data["t"].
func columnsPicked(body string) []string {
	if strings.Contains(body, "locals(") || strings.Contains(body, "vars(") {
		return nil
	}
	columns := []string{}
	for _, use := range dataUse.FindAllStringSubmatch(body, -1) {
		if use[1] == "" {
			return nil
		}
		columns = append(columns, use[1])
	}
	return columns
}

// signatureAmong finds a function in the first of the sources, or in the module from which that imports it by name.
func signatureAmong(sources []string, function string) signature {
	s := signature{takesData: len(sources) == 0}
	var definitions []string
	isRebound := false
	name := regexp.QuoteMeta(function)
	defines, rebinds := regexp.MustCompile(`\bdef\s+`+name+`\b`), regexp.MustCompile(`(?m)\b(?:class|as)\s+`+name+`\b|^[ \t]*`+name+`\s*[=:]`)
	for i, path := range sources {
		code := string(withoutComments(path, readSmall(path, largestText)))
		if own, isFound := signatureIn(code, function); isFound && i == 0 {
			return own
		}
		if defines.MatchString(code) {
			definitions = append(definitions, code)
		}
		s.takesData, isRebound = s.takesData || dataArgument.MatchString(code), isRebound || rebinds.MatchString(code)
	}
	if len(definitions) == 0 && !isRebound {
		s.takesData = true
	} else if len(definitions) == 1 && !isRebound {
		if own, isFound := signatureIn(definitions[0], function); isFound {
			return own
		}
	}
	return s
}

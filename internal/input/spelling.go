package input

import (
	"slices"
	"strings"
)

// Nearest returns the candidate that word is most likely a misspelling or a short
// form of, and whether there is one. Case does not count.
func Nearest(word string, candidates []string) (string, bool) {
	typed := letters(word)
	best, least, longer := "", -1, 0
	for _, candidate := range candidates {
		meant := letters(candidate)
		d, length := editDistance(typed, meant), max(len(typed), len(meant))
		// In a tie the longer name has more in common with the word.
		if resemble(typed, meant, d) && (least < 0 || d < least || d == least && length > longer) {
			best, least, longer = candidate, d, length
		}
	}
	return best, least >= 0
}

// resemble reports whether two words, d edits apart, are likely to mean the same.
func resemble(a, b []rune, d int) bool {
	if len(a) > len(b) {
		a, b = b, a
	}
	switch {
	case len(a) == 0:
		return false
	case d <= 1: // Any two letters are one edit apart.
		return d == 0 || len(b) > 1
	}
	return d <= min(3, (len(b)-1)/3) || abbreviates(a, b)
}

// abbreviates reports whether short is long with letters left out, as max_evals is
// max_evaluations. Both must begin alike, and short keep a third of the letters.
func abbreviates(short, long []rune) bool {
	const shared = 3
	if len(short) < shared || 3*len(short) < len(long) || !slices.Equal(short[:shared], long[:shared]) {
		return false
	}
	for _, letter := range long {
		if len(short) > 0 && short[0] == letter {
			short = short[1:]
		}
	}
	return len(short) == 0
}

// letters bounds the cost of a comparison, which is quadratic.
func letters(word string) []rune {
	const longest = 64
	return []rune(strings.ToLower(word[:min(len(word), longest)]))
}

// editDistance counts insertions, deletions, substitutions and swaps of
// neighbours (the optimal string alignment distance).
func editDistance(a, b []rune) int {
	before, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		before, previous, row = previous, row, before
		row[0] = i
		for j := 1; j <= len(b); j++ {
			substitution := previous[j-1]
			if a[i-1] != b[j-1] {
				substitution++
			}
			row[j] = min(substitution, previous[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], before[j-2]+1)
			}
		}
	}
	return row[len(b)]
}

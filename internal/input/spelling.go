package input

import "strings"

// Nearest returns the candidate that word is most likely a misspelling of, and
// whether it is close enough to suggest. Case does not count. When nothing is
// close it still returns the least distant candidate, if there is one.
func Nearest(word string, candidates []string) (string, bool) {
	typed := letters(word)
	best, least, longer := "", -1, 0
	for _, candidate := range candidates {
		meant := letters(candidate)
		// In a tie the longer name has more in common with the word.
		d, length := editDistance(typed, meant), max(len(typed), len(meant))
		if least < 0 || d < least || d == least && length > longer {
			best, least, longer = candidate, d, length
		}
	}
	return best, least >= 0 && least <= max(1, longer/2)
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

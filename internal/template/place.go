package template

// Place follows a page as it is read, and gives the cursor at its end.
//
// A view or a time series may repeat its _id, so that records tie in every sort. If a page ends among
// such records, its cursor also counts how many of them have been returned.
type Place struct {
	query *Query
	last  Record
	// ties counts the records up to last that tie with it, on earlier pages too.
	ties int
}

// Start returns the place before the query's first record.
func (q *Query) Start() Place { return Place{query: q, last: q.After, ties: q.TiesSeen} }

// Pass moves the place past a record.
func (p *Place) Pass(r Record) {
	if !p.tiesWith(r) {
		p.ties = 0
	}
	p.ties++
	p.last = r
}

// Cursor returns the cursor of the page that starts with the record next.
func (p *Place) Cursor(next Record) string {
	if p.tiesWith(next) {
		return p.query.cursor(p.last, p.ties)
	}
	return p.query.cursor(p.last, 0)
}

func (p *Place) tiesWith(r Record) bool {
	return p.query.Template.mayTie() && p.last != nil && p.query.Tie(p.last, r)
}

// mayTie reports whether two records can be equal in every sort of a total order. Only MongoDB allows
// that: MariaDB's rows have a key or a RowDigest.
func (t *Template) mayTie() bool { return t.Adopted && t.Store == Rec }

// Tie reports whether two records are equal in every sort of the query.
func (q *Query) Tie(a, b Record) bool {
	for _, sort := range q.Order {
		at := sort.Field.Index
		if !sort.Field.ties(a[at], b[at]) {
			return false
		}
	}
	return true
}

//go:build mongod

package queryplans

import "regexp"

// allowedScan excuses the queries whose shape matches a pattern.
type allowedScan struct {
	name  string
	shape *regexp.Regexp
	// sortOnly excuses a blocking sort, and no other fault.
	sortOnly bool
	reason   string
}

var allowedScans = []allowedScan{
	{
		name:   "format versions",
		shape:  regexp.MustCompile(`^find beds_format filter\{\}$`),
		reason: "it has one document for each version of the stored format",
	},
	{
		name:   "stored fields",
		shape:  regexp.MustCompile(`^find beds_fields filter\{collection:\?\}$`),
		reason: "it has one document for each field of a template",
	},
	{
		name:   "node registry",
		shape:  regexp.MustCompile(`^find (msNodes|msNodeFacts) filter\{\}$`),
		reason: "they have one document for each node, routing key and hidden field, and admin needs all",
	},
	{
		name:   "routes",
		shape:  regexp.MustCompile(`^find (msRoutes|msRouteCopies|msRouteSources) filter\{\}$`),
		reason: "they have one document for each route or source, and the nodes need all",
	},
	{
		name:   "text in log messages",
		shape:  regexp.MustCompile(`^find msLogs filter.*message:\{\$regex:`),
		reason: "no index finds text inside a message, so events are read newest first until the page is full",
	},
	{
		name:   "the limit on log events",
		shape:  regexp.MustCompile(`^find msLogs filter\{\} sort\{stored:\?\} skip\?$`),
		reason: "finding the oldest event to keep takes one index key for each that is kept",
	},
	{
		name:     "dead letters by id",
		shape:    regexp.MustCompile(`^find msDeadLetters filter\{\$and:\[\{_id:`),
		sortOnly: true,
		reason:   "it sorts only the letters that the request names",
	},
	{
		name:     "a record by a unique field",
		shape:    regexp.MustCompile(`^find msOrders filter\{\$and:\[\{number:\{\$eq:\?\}\},\{_tomb:\?\}\]\} sort\{_id:\?\}$`),
		sortOnly: true,
		reason:   "it sorts one record",
	},
	{
		name:     "a rollup's runs",
		shape:    regexp.MustCompile(`^find msRegions .* sort\{_run:\?,_id:\?\}$`),
		sortOnly: true,
		reason:   "it sorts one header for each run that is kept",
	},
	{
		name:   "a job's source and target",
		shape:  regexp.MustCompile(`^(find|aggregate) (msSales|msCopies) .*(sold:|skip\?|\$match:\{_tomb:\?\})`),
		reason: "a job counts its whole table and walks it by key, whatever it filters by",
	},
}

func findAllowedScan(q query) (allowedScan, bool) {
	shape := q.shape()
	for _, scan := range allowedScans {
		excuses := !scan.sortOnly || planFault(q) == blockingSort
		if excuses && scan.shape.MatchString(shape) {
			return scan, true
		}
	}
	return allowedScan{}, false
}

package system

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// tracksVariable names a JSON Lines file of tracks to send in place of the generated ones.
const tracksVariable = "BEDS_TEST_TRACKS"

const trackFields = `
track_id      = { type = "integer", required = true }
name          = { type = "string", required = true, max_length = 200 }
album_id      = "integer"
media_type_id = { type = "integer", required = true }
genre_id      = "integer"
composer      = { type = "string", max_length = 220 }
milliseconds  = { type = "integer", required = true }
bytes         = "integer"
unit_price    = { type = "decimal", scale = 2, required = true }
`

type track struct {
	TrackID      int64   `json:"track_id"`
	Name         string  `json:"name"`
	AlbumID      *int64  `json:"album_id"`
	MediaTypeID  int64   `json:"media_type_id"`
	GenreID      *int64  `json:"genre_id"`
	Composer     *string `json:"composer"`
	Milliseconds int64   `json:"milliseconds"`
	Bytes        *int64  `json:"bytes"`
	UnitPrice    string  `json:"unit_price"`
}

func TestRecords_ComeBackIdenticalFromBothStores(t *testing.T) {
	lines := trackLines(t)
	inEachStore(t, "Tracks", trackFields, func(t *testing.T, _ string, settings *config.Config) {
		rig.Start(t, rig.AppServer, settings)
		c := nodetest.Client(t, settings)
		sent := map[int64]track{}
		var writes []event.Request
		for _, line := range lines {
			var one track
			rig.Must(t, json.Unmarshal(line, &one))
			sent[one.TrackID] = one
			writes = append(writes, event.Request{Op: event.OpWrite, Template: "Tracks", Data: line})
		}
		allOK(t, c.DoAll(t.Context(), writes))

		var count, sumOfBytes, nullComposers int64
		for got, err := range client.For[track](c, "Tracks").Find(t.Context(), client.Query{PageSize: event.MaxLimit}) {
			rig.Must(t, err)
			if want := sent[got.TrackID]; !reflect.DeepEqual(got, want) {
				t.Fatalf("sent %s\n got %s", encodeTrack(t, want), encodeTrack(t, got))
			}
			delete(sent, got.TrackID)
			count++
			if got.Bytes != nil {
				sumOfBytes += *got.Bytes
			}
			if got.Composer == nil {
				nullComposers++
			}
		}
		if count != int64(len(lines)) {
			t.Errorf("%d of %d tracks came back", count, len(lines))
		}
		nulls, err := c.Do(t.Context(), event.Request{Op: event.OpFetch, Template: "Tracks", Where: jsonf(`{"composer":{"is":null}}`), Count: true, Limit: 1})
		rig.Must(t, err)
		if *nulls.Total != nullComposers {
			t.Errorf("the store counts %d null composers, and %d came back", *nulls.Total, nullComposers)
		}
		t.Logf("%d tracks came back; their bytes add up to %d, and %d have no composer", count, sumOfBytes, nullComposers)
	})
}

func trackLines(t *testing.T) (lines [][]byte) {
	file := os.Getenv(tracksVariable)
	if file == "" {
		random := rand.New(rand.NewPCG(3503, 0))
		for id := range int64(3503) {
			lines = append(lines, encodeTrack(t, randomTrack(random, id+1)))
		}
		return lines
	}
	text, err := os.ReadFile(file)
	rig.Must(t, err)
	for line := range bytes.Lines(bytes.TrimPrefix(text, []byte("\ufeff"))) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			lines = append(lines, line)
		}
	}
	if len(lines) == 0 {
		t.Fatalf("%s names %s, which holds no tracks", tracksVariable, file)
	}
	return lines
}

var trackWords = []string{
	"Blue", "night", "Coração", "Dvořák", "Łódź", "東京", "Привет", "🎸", "e\u0301", "Don't", `"Live"`, `\`, `\n`, `\'`, `A\B`,
	"100%", "_", "?", "R&B", "<b>", "$set", "NULL", "007", "1e3", "; --", "\t", " ",
}

func randomTrack(random *rand.Rand, id int64) track {
	words := func(fewest int) string {
		picked := make([]string, fewest+random.IntN(6))
		for at := range picked {
			picked[at] = trackWords[random.IntN(len(trackWords))]
		}
		return strings.Join(picked, " ")
	}
	return track{
		TrackID: id, Name: words(1), Composer: orNull(random, words(0)),
		AlbumID: orNull(random, random.Int64N(350)), MediaTypeID: 1 + random.Int64N(5), GenreID: orNull(random, random.Int64N(25)),
		Milliseconds: random.Int64N(5_000_000), Bytes: orNull(random, random.Int64N(1<<40)),
		UnitPrice: fmt.Sprintf("%d.%02d", random.Int64N(1<<random.IntN(50)), random.IntN(100)),
	}
}

func orNull[T any](random *rand.Rand, value T) *T {
	if random.IntN(4) == 0 {
		return nil
	}
	return &value
}

func encodeTrack(t *testing.T, one track) []byte {
	text, err := json.Marshal(one)
	rig.Must(t, err)
	return text
}

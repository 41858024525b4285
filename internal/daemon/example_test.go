package daemon

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"
)

func TestTheExampleRepositoryGivesItsROAs(t *testing.T) {
	const dir = "../../testdata/example/"
	read := func(name string) string {
		data, err := os.ReadFile(dir + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	now, err := time.Parse(time.RFC3339, strings.TrimSpace(read("time")))
	if err != nil {
		t.Fatal(err)
	}
	outcome, err := Once(t.Context(), Config{
		Sources: Sources{TALs: []string{dir + "tals"}, RepoDir: dir + "repo", ScanInterval: time.Second},
		Now:     func() time.Time { return now }, Log: slog.New(slog.DiscardHandler),
	}, nil)
	if err != nil || outcome.Table == nil {
		t.Fatalf("got %+v, %v", outcome, err)
	}
	var got strings.Builder
	for e := range outcome.Table.All() {
		fmt.Fprintln(&got, e.ASN(), e.Prefix(), e.MaxLength())
	}
	if want := read("roas.txt"); got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

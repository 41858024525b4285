package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"time"
)

const (
	maxOfStayRTRTime   = 0.2
	maxOfStayRTRMemory = 0.25
)

// writeFeed writes the expected table as JSON, and returns the file's path.
func (w *world) writeFeed() (string, error) {
	var d dump
	d.Metadata.BuildTime = time.Now().UTC().Format(time.RFC3339)
	for _, v := range w.expected() {
		d.ROAs = append(d.ROAs, newDumpEntry(v))
	}
	data, err := json.Marshal(d)
	if err != nil {
		return "", err
	}
	path := filepath.Join(w.dir, "feed.json")
	return path, os.WriteFile(path, data, fileMode)
}

func (b *bench) feedRows(ctx context.Context) error {
	b.stopMirror()
	feed, err := b.world.writeFeed()
	if err != nil {
		return err
	}
	want := b.world.table()
	s, err := b.serve(ctx, "state-feed", "--vrp-source", feed)
	if err != nil {
		return err
	}
	got, err := s.firstTable(startLimit, want)
	peak := s.stop()
	if err != nil {
		return err
	}
	peer := b.withStayRTR(ctx, func(s *server, got snapshot) usage { return usage{time: got.after, peak: s.stop()} })

	const timeTitle, memoryTitle = "First table from a JSON feed", "Peak memory with a JSON feed"
	b.report.add(timeRow(timeTitle, got.after, peer, maxOfStayRTRTime))
	b.report.add(relativeMemoryRow(memoryTitle, peak, peer, maxOfStayRTRMemory))
	b.report.plotTimes(timeTitle, got.after, peer)
	b.report.plotMemory(memoryTitle, peak, peer)
	return nil
}

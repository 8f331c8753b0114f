package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/internal/bitrate"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// migrateToBest is migrate without --to.
func (a *app) migrateToBest(ctx context.Context, c *client.Client, policy *policyFlags, request *vroomv1.MigrateRequest) error {
	l, options, err := a.openFleet(c, policy, moveFlags{bandwidth: bitrate.Rate(request.GetBandwidth())})
	if err != nil {
		return err
	}
	defer l.Close()
	err = l.Choose(ctx, request, options, func(ranking *fleet.Ranking, request *vroomv1.MigrateRequest) error {
		if a.format != "json" {
			if err := a.report(nil, func(w io.Writer) { printRanking(w, ranking) }); err != nil {
				return err
			}
		}
		return a.migrate(ctx, c, request, ranking)
	})
	if _, blocked := errors.AsType[*fleet.BlockedError](err); blocked {
		return a.reportMoves(ctx, moveFlags{}, nil, nil, err, nil)
	}
	return err
}

// printRanking has the best candidates, and every rejected host.
func printRanking(w io.Writer, ranking *fleet.Ranking) {
	const most = 5
	row(w, "HOST", "SCORE", "WHY")
	for _, c := range ranking.Candidates[:min(most, len(ranking.Candidates))] {
		row(w, c.Host, fmt.Sprintf("%.3f", c.Score), c.Why)
	}
	if more := len(ranking.Candidates) - most; more > 0 {
		row(w, "...", " ", fmt.Sprint(more, " more could take it"))
	}
	for _, no := range ranking.Rejected {
		row(w, no.Host, "rejected", no.Violation)
	}
	fmt.Fprintf(w, "\nChose %s.\n", ranking.Candidates[0].Host)
}

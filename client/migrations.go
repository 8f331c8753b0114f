package client

import (
	"context"
	"errors"
	"io"
	"slices"

	"google.golang.org/grpc/codes"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Migrate starts a migration and watches it, as WatchMigration does.
func (c *Client) Migrate(ctx context.Context, request *vroomv1.MigrateRequest, progress func(*vroomv1.Migration)) (*vroomv1.Migration, error) {
	migration, err := c.StartMigration(ctx, request)
	if err != nil {
		return nil, err
	}
	source, err := c.agent(migration.GetFrom())
	if err != nil {
		return migration, err
	}
	return source.watch(ctx, migration, progress)
}

// StartMigration returns as soon as the router's host has begun the migration.
func (c *Client) StartMigration(ctx context.Context, request *vroomv1.MigrateRequest) (*vroomv1.Migration, error) {
	source, err := c.agent(request.GetFrom())
	if request.GetFrom() == "" {
		source, err = c.owner(ctx, request.GetRouter())
	}
	if err != nil {
		return nil, err
	}
	response, err := source.Migrate(ctx, request)
	return response.GetMigration(), source.explain(err)
}

// WatchMigration calls progress, which may be nil, whenever the record changes,
// until the migration ends. It returns the last record that it saw, also with
// an error; the error is nil only if the migration was done or, in a dry run,
// found feasible. Ending ctx leaves the migration running.
func (c *Client) WatchMigration(ctx context.Context, id string, progress func(*vroomv1.Migration)) (*vroomv1.Migration, error) {
	source, migration, err := c.findMigration(ctx, id)
	if err != nil {
		return nil, err
	}
	return source.watch(ctx, migration, progress)
}

func (a *agent) watch(ctx context.Context, last *vroomv1.Migration, progress func(*vroomv1.Migration)) (*vroomv1.Migration, error) {
	stream, err := a.WatchMigration(ctx, &vroomv1.WatchMigrationRequest{Id: last.GetId()})
	for err == nil {
		var response *vroomv1.WatchMigrationResponse
		if response, err = stream.Recv(); err == nil {
			last = response.GetMigration()
			if progress != nil {
				progress(last)
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		return last, a.explain(err)
	}
	switch last.GetResult() {
	case vroomv1.Result_RESULT_DONE, vroomv1.Result_RESULT_FEASIBLE:
		return last, nil
	case vroomv1.Result_RESULT_RUNNING:
		return last, errorf(codes.Unavailable, "%s stopped reporting on migration %s before it ended", a.Name, last.GetId())
	default:
		return last, errorf(codes.Aborted, "%s", last.GetError())
	}
}

// Resume continues a paused migration, or tries again to finish an unfinished one.
func (c *Client) Resume(ctx context.Context, id string) error {
	source, _, err := c.findMigration(ctx, id)
	if err != nil {
		return err
	}
	_, err = source.ResumeMigration(ctx, &vroomv1.ResumeMigrationRequest{Id: id})
	return source.explain(err)
}

// Abort rolls a migration back. It is refused after the commit.
func (c *Client) Abort(ctx context.Context, id string) error {
	source, _, err := c.findMigration(ctx, id)
	if err != nil {
		return err
	}
	_, err = source.AbortMigration(ctx, &vroomv1.AbortMigrationRequest{Id: id})
	return source.explain(err)
}

// Migrations lists all hosts' migrations, oldest first. If some hosts do not
// answer, it returns the others' and a *PartialError.
func (c *Client) Migrations(ctx context.Context) ([]*vroomv1.Migration, error) {
	migrations, err := gather(ctx, c, nil, listMigrations)
	slices.SortStableFunc(migrations, func(a, b *vroomv1.Migration) int {
		return a.GetStarted().AsTime().Compare(b.GetStarted().AsTime())
	})
	return migrations, err
}

func listMigrations(ctx context.Context, a *agent) ([]*vroomv1.Migration, error) {
	response, err := a.ListMigrations(ctx, &vroomv1.ListMigrationsRequest{})
	return response.GetMigrations(), err
}

func (c *Client) findMigration(ctx context.Context, id string) (*agent, *vroomv1.Migration, error) {
	wanted := func(m *vroomv1.Migration) bool { return m.GetId() == id }
	migrations, err := gather(ctx, c, wanted, listMigrations)
	if i := slices.IndexFunc(migrations, wanted); i >= 0 {
		source, err := c.agent(migrations[i].GetFrom())
		return source, migrations[i], err
	}
	return nil, nil, noMigration(id, err)
}

// noMigration explains why no host knows of one; err is that of the search.
func noMigration(id string, err error) error {
	if err != nil {
		return notAmongAnswers("migration "+id, err)
	}
	return errorf(codes.NotFound, "there is no migration %s; \"vroom get migrations\" lists them", id)
}

package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/setup"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Images supplies the built-in and the imported images. A setup.Cache is one.
type Images interface {
	Image(ctx context.Context, name string) (setup.Image, error)
}

// Outcome is what became, or in a dry run would become, of one router.
type Outcome struct {
	Router, Host, Dataplane string
	Created                 bool
}

// Apply places the manifest and deploys it or, in a dry run, only checks it.
func (m *Manifest) Apply(ctx context.Context, c *client.Client, images Images, dryRun bool) ([]Outcome, error) {
	unlisted := c.Discover(ctx) // without etcd's list, there may be more hosts
	existing, unanswered := c.Routers(ctx)
	if _, partial := errors.AsType[*client.PartialError](unanswered); unanswered != nil && !partial {
		return nil, unanswered
	}
	unanswered = cmp.Or(unanswered, unlisted)
	for _, r := range m.routers {
		exists := slices.ContainsFunc(existing, func(e *vroomv1.Router) bool { return e.GetSpec().GetName() == r.spec.GetName() })
		// Creating it could give it a second control plane.
		if !exists && unanswered != nil {
			return nil, fmt.Errorf("cannot tell whether %s already runs somewhere: %w", r.spec.GetName(), unanswered)
		}
	}
	requests, err := m.Place(c.HostNames(), existing)
	if err != nil {
		return nil, err
	}
	if dryRun {
		return (&deployment{client: c, requests: requests}).check(ctx, images)
	}
	return Deploy(ctx, c, requests, images)
}

// Deploy creates on all hosts, or on none, what they lack. It replaces the
// names of images in the requests by digests, and sends those images.
func Deploy(ctx context.Context, c *client.Client, requests Requests, images Images) ([]Outcome, error) {
	d := &deployment{client: c, requests: requests}
	outcomes, err := d.check(ctx, images)
	if err != nil {
		return nil, err
	}
	if err := d.onHosts(func(host string) error { return d.push(ctx, host) }); err != nil {
		return nil, err
	}
	// A call that was cut short could create a router after the undo.
	steady := context.WithoutCancel(ctx)
	// Links that carry traffic are re-pointed last, once all that is new is up.
	err = cmp.Or(d.onHosts(func(host string) error { return d.create(steady, host) }), ctx.Err())
	if err == nil {
		err = d.onHosts(func(host string) error { return d.repoint(steady, host) })
	}
	if err != nil {
		return nil, d.undo(steady, outcomes, err)
	}
	return outcomes, nil
}

type deployment struct {
	client   *client.Client
	requests Requests
	// The images in use that can be sent, by digest.
	atHand map[string]setup.Image
	// What each host has answered to the check.
	foreseen map[string]*vroomv1.ApplyResponse
}

// onHosts runs f for all hosts at once, and returns the first host's error.
func (d *deployment) onHosts(f func(host string) error) error {
	hosts := slices.Sorted(maps.Keys(d.requests))
	errs := make([]error, len(hosts))
	var wg sync.WaitGroup
	for i, host := range hosts {
		wg.Go(func() { errs[i] = f(host) })
	}
	wg.Wait()
	return cmp.Or(errs...)
}

// check has every host try its request, without changing anything.
func (d *deployment) check(ctx context.Context, images Images) ([]Outcome, error) {
	if err := d.resolveImages(ctx, images); err != nil {
		return nil, err
	}
	var mu sync.Mutex
	var outcomes []Outcome
	d.foreseen = map[string]*vroomv1.ApplyResponse{}
	err := d.onHosts(func(host string) error {
		request := d.requests[host]
		response, err := d.client.Apply(ctx, host, &vroomv1.ApplyRequest{
			Routers: request.GetRouters(), Cables: request.GetCables(), Existing: request.GetExisting(), DryRun: true,
		})
		mu.Lock()
		defer mu.Unlock()
		d.foreseen[host] = response
		for _, spec := range request.GetRouters() {
			outcomes = append(outcomes, Outcome{spec.GetName(), host, spec.GetDataplane(), slices.Contains(response.GetCreated(), spec.GetName())})
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(outcomes, func(a, b Outcome) int { return cmp.Compare(a.Router, b.Router) })
	return outcomes, nil
}

func (d *deployment) resolveImages(ctx context.Context, images Images) error {
	d.atHand = map[string]setup.Image{}
	for _, request := range d.requests {
		for _, spec := range request.GetRouters() {
			image, err := images.Image(ctx, spec.GetImage())
			if err != nil && isDigest(spec.GetImage()) {
				continue // the host may have it
			}
			if err != nil {
				return err
			}
			spec.Image, d.atHand[image.Digest] = image.Digest, image
		}
	}
	return nil
}

func (d *deployment) push(ctx context.Context, host string) error {
	for _, spec := range d.requests[host].GetRouters() {
		err := d.client.PushImage(ctx, host, spec.GetImage(), func() (io.ReadCloser, error) {
			if image, ok := d.atHand[spec.GetImage()]; ok {
				return image.Open()
			}
			return nil, fmt.Errorf("%s lacks the image of %s, %.19s; send it with \"vroom image push\"", host, spec.GetName(), spec.GetImage())
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// create makes a host's new routers, and its cables.
func (d *deployment) create(ctx context.Context, host string) error {
	return d.apply(ctx, host, d.foreseen[host].GetCreated(), d.requests[host].GetCables())
}

// repoint has the routers that a host had already follow their new far ends.
func (d *deployment) repoint(ctx context.Context, host string) error {
	return d.apply(ctx, host, d.foreseen[host].GetUnchanged(), nil)
}

func (d *deployment) apply(ctx context.Context, host string, routers []string, cables []*vroomv1.Cable) error {
	if len(routers)+len(cables) == 0 {
		return nil
	}
	request := &vroomv1.ApplyRequest{Cables: cables, Existing: d.requests[host].GetExisting()}
	for _, spec := range d.requests[host].GetRouters() {
		if slices.Contains(routers, spec.GetName()) {
			request.Routers = append(request.Routers, spec)
		}
	}
	_, err := d.client.Apply(ctx, host, request)
	return err
}

// undo deletes the new routers and cables.
func (d *deployment) undo(ctx context.Context, outcomes []Outcome, cause error) error {
	for _, outcome := range outcomes {
		if !outcome.Created {
			continue
		}
		if err := d.client.DeleteRouter(ctx, outcome.Router); err != nil && status.Code(err) != codes.NotFound {
			cause = fmt.Errorf("%w; some of %s may be left, so run \"vroom delete router %[2]s\" when its hosts are back", cause, outcome.Router)
		}
	}
	for _, host := range slices.Sorted(maps.Keys(d.foreseen)) {
		for _, nic := range d.foreseen[host].GetCreatedCables() {
			if err := d.client.DeleteCable(ctx, host, nic); err != nil {
				cause = fmt.Errorf("%w; %s may be left as a cable on %s", cause, nic, host)
			}
		}
	}
	return cause
}

package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type linkView struct {
	Kind string  `json:"kind"`
	A    endView `json:"a"`
	B    endView `json:"b"`
	MTU  uint32  `json:"mtu"`
}

// endView is a router's port or, without a router, a host's interface.
type endView struct {
	Host   string `json:"host"`
	Router string `json:"router,omitempty"`
	Port   string `json:"port"`
}

func (e endView) String() string {
	if e.Router == "" {
		return fmt.Sprintf("%s on %s", e.Port, e.Host)
	}
	return fmt.Sprintf("%s:%s on %s", e.Router, e.Port, e.Host)
}

func newGetLinks(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "links",
		Aliases: []string{"link"},
		Short:   "List the pseudowires, attachments and cables",
		Example: "  vroom get links",
		Args:    exactly(),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			routers, err := c.Routers(ctx)
			if err := a.tolerate(c, err); err != nil {
				return err
			}
			links := viewLinks(routers)
			return a.report(links, func(w io.Writer) {
				row(w, "KIND", "A", "B", "MTU")
				for _, l := range links {
					row(w, l.Kind, l.A, l.B, l.MTU)
				}
			})
		}),
	}
}

// viewLinks lists a pseudowire once, though both its routers declare it.
func viewLinks(routers []*vroomv1.Router) []linkView {
	links, listed := []linkView{}, map[[2]string]bool{}
	for _, router := range routers {
		for _, port := range router.GetSpec().GetPorts() {
			near := endView{router.GetHost(), router.GetSpec().GetName(), port.GetName()}
			link, far := linkView{A: near, MTU: port.GetMtu()}, port.GetPseudowire()
			switch {
			case port.GetAttachment() != nil:
				link.Kind, link.B = "attachment", endView{Host: near.Host, Port: port.GetAttachment().GetInterface()}
			case far == nil || listed[[2]string{far.GetRouter(), far.GetPort()}]:
				continue
			case far.GetRouter() == "":
				link.Kind, link.B = "cable", endView{Host: far.GetHost(), Port: far.GetPort()}
			default:
				link.Kind, link.B = "pseudowire", endView{far.GetHost(), far.GetRouter(), far.GetPort()}
			}
			links, listed[[2]string{near.Router, near.Port}] = append(links, link), true
		}
	}
	return links
}

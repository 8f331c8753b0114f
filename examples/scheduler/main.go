// Scheduler packs routers onto few hosts, as an outside scheduler would, with
// nothing of vroom's but its client. As root:
//
//	vroom lab up diamond
//	go run -C examples ./scheduler -hosts /var/lib/vroom/labs/diamond/hosts.yaml -capacity 2
//
// It moves each router to the fullest host that has room and will take it.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func main() {
	hostsFile := flag.String("hosts", "", "the hosts `file`")
	capacity := flag.Int("capacity", 4, "the most routers that a host may have")
	flag.Parse()
	if *hostsFile == "" {
		flag.Usage()
		os.Exit(2)
	}
	log.SetFlags(0)
	if err := run(*hostsFile, *capacity); err != nil {
		log.Fatal(err)
	}
}

func run(hostsFile string, capacity int) error {
	// An interrupt is safe at any time: the agents finish a migration by themselves.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	config, err := client.LoadConfig(hostsFile)
	if err != nil {
		return err
	}
	c, err := client.New(config)
	if err != nil {
		return err
	}
	defer c.Close()

	// If a host is silent, the list has gaps, and is nothing to plan on.
	routers, err := c.Routers(ctx)
	if err != nil {
		return err
	}
	on := map[string][]string{}
	for _, r := range routers {
		on[r.GetHost()] = append(on[r.GetHost()], r.GetSpec().GetName())
	}
	hosts := c.HostNames()
	slices.SortStableFunc(hosts, func(a, b string) int { return len(on[b]) - len(on[a]) })

	// The emptiest host gives first.
	for i, from := range slices.Backward(hosts) {
		left := 0
		for _, router := range on[from] {
			fuller := slices.DeleteFunc(slices.Clone(hosts[:i]), func(host string) bool { return len(on[host]) >= capacity })
			to, err := move(ctx, c, router, fuller)
			if err != nil {
				return err
			}
			if to == "" {
				left++
			} else {
				on[to] = append(on[to], router)
			}
		}
		if left == 0 {
			fmt.Println(from, "has no routers")
		}
	}
	return nil
}

// move returns the first of the hosts that took the router, if any did.
func move(ctx context.Context, c *client.Client, router string, hosts []string) (string, error) {
	for _, to := range hosts {
		// With KeepHome, "vroom restore" can undo the move.
		request := &vroomv1.MigrateRequest{Router: router, To: to, KeepHome: true}
		m, err := c.Migrate(ctx, request, nil)
		switch {
		case m.GetResult() == vroomv1.Result_RESULT_REFUSED:
			log.Println(err) // Nothing has changed, and another host may do.
		case err != nil:
			return "", err
		case m.GetVerdict().GetGrade() == vroomv1.Grade_GRADE_BAD:
			return "", fmt.Errorf("stopping, since the move of %s was noticed: %s", router, m.GetVerdict().GetSummary())
		default:
			fmt.Printf("moved %s from %s to %s\n", router, m.GetFrom(), to)
			return to, nil
		}
	}
	return "", nil
}

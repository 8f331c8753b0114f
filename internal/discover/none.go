package discover

import "errors"

var errNoHosts = errors.New("there are no hosts to talk to; " + howToBegin)

// None reports whether there are no hosts to talk to: no file, no lab, no local
// agent and no etcd. It is false if some were chosen and cannot be found.
func (c Choice) None() bool {
	_, err := c.Current()
	return errors.Is(err, errNoHosts) && len(c.Etcd) == 0
}

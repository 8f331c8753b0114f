package discover

// None reports whether there are no hosts to talk to: no file, no lab and no local agent.
func (c Choice) None() bool {
	chosen, err := c.Current()
	return err == nil && chosen.Name == localContext && !exists(localSocket)
}

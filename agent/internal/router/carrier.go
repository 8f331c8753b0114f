package router

// setCarriers gives each port the state of its link, where that is known.
func (r *Router) setCarriers() {
	r.carrierMu.Lock()
	defer r.carrierMu.Unlock()
	var c *control
	if r.locked(func() { c = r.control }); c == nil || !r.steady() {
		return
	}
	for i, port := range r.ports() {
		if up, known := r.linkUp(port); known && up != c.carrier[i] {
			r.log.Info("link state", "port", port.GetName(), "up", up)
			if err := c.setCarrier(i, up); err != nil {
				r.log.Warn("cannot pass the link's state on", "error", err)
			}
		}
	}
}

func (c *control) setCarrier(i int, up bool) error {
	if err := c.jacks[i].SetCarrier(up); err != nil {
		return err
	}
	c.carrier[i] = up
	return nil
}

// holdCarriers keeps the carriers as they are, or lets them follow their links.
func (r *Router) holdCarriers(held bool) {
	r.carrierMu.Lock()
	defer r.carrierMu.Unlock()
	r.locked(func() { r.held = held })
	r.host.links.announce()
}

// DownPorts implements migrate.Source.
func (d *Departure) DownPorts() (names []string) {
	d.r.carrierMu.Lock()
	defer d.r.carrierMu.Unlock()
	for i, port := range d.r.ports() {
		if !d.r.control.carrier[i] {
			names = append(names, port.GetName())
		}
	}
	return names
}

// takeDown gives an arriving router's ports the carriers that its daemons last saw.
func (r *Router) takeDown(ports []string) error {
	r.carrierMu.Lock()
	defer r.carrierMu.Unlock()
	for _, name := range ports {
		i, _, err := r.findPort(name)
		if err == nil {
			err = r.control.setCarrier(i, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

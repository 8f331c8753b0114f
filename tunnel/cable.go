package tunnel

import "fmt"

// AddCable makes a jack of the host's interface nic. The jack gets every frame
// that arrives there, and the host is cut off from it until [Panel.Remove]
// puts it back as it was. A label in use is an error that wraps fs.ErrExist.
func (p *Panel) AddCable(label, nic string) (*Jack, error) {
	var j *Jack
	err := p.administer(func() error {
		if err := p.checkLabel(label); err != nil {
			return err
		}
		link, err := hostInterface(nic)
		if err != nil {
			return err
		}
		index := link.Attrs().Index
		if index == p.underlay {
			return fmt.Errorf("it has the underlay address %v", p.address)
		}
		for _, other := range p.Jacks("") {
			if s := other.slot(); other.index == index || int(s.Segment) == index {
				return fmt.Errorf("it is in use by %s", other.label)
			}
		}
		id, err := p.borrow(link, kindCable, label)
		if err != nil {
			return err
		}
		j = p.register(id)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("cannot use %s as a cable: %w", nic, err)
	}
	return j, nil
}

package agent

import (
	"context"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func (s agentService) ListImages(context.Context, *pb.ListImagesRequest) (*pb.ListImagesResponse, error) {
	stored, err := s.host.Images.List()
	response := &pb.ListImagesResponse{}
	for _, info := range stored {
		response.Images = append(response.Images, &pb.Image{Digest: info.Digest, Bytes: uint64(info.Bytes)})
	}
	return response, err
}

func (s agentService) PutImage(stream pb.AgentService_PutImageServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if err := s.host.Images.Put(first.GetDigest(), &upload{stream, first.GetData()}); err != nil {
		return err
	}
	return stream.SendAndClose(&pb.PutImageResponse{})
}

// upload reads the archive out of a stream.
type upload struct {
	stream pb.AgentService_PutImageServer
	unread []byte
}

func (u *upload) Read(p []byte) (int, error) {
	for len(u.unread) == 0 {
		request, err := u.stream.Recv()
		if err != nil {
			return 0, err
		}
		u.unread = request.GetData()
	}
	n := copy(p, u.unread)
	u.unread = u.unread[n:]
	return n, nil
}

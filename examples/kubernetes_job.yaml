# Workers as a Kubernetes Job. Build an image with woatune and your program, run `woatune serve
# --host 0.0.0.0 --allowed-host woatune` behind a Service named woatune, and then:
#
#     kubectl create secret generic woatune --from-literal=token="$WOATUNE_TOKEN"
#     kubectl apply -f examples/kubernetes_job.yaml
apiVersion: batch/v1
kind: Job
metadata:
  name: woatune-spirals
spec:
  # Without `completions`, the pods share one queue, and the Job ends when they find it empty.
  parallelism: 4
  backoffLimit: 8
  podFailurePolicy:
    rules:
      # A pod that is evicted or preempted is replaced, and does not count as a failure.
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
  template:
    spec:
      restartPolicy: Never
      # Time for the program to save, and for the worker to hand its trial back.
      terminationGracePeriodSeconds: 60
      containers:
        - name: worker
          image: YOUR-IMAGE
          command: [woatune, run]
          args:
            - --server=http://woatune:8000
            - --study=spirals
            - --space=examples/train_network.yaml
            - --minimize=val_loss
            - --trials=100
            - --prune
            - --out=/tmp/woatune
            - --
            - python
            - examples/train_network.py
          env:
            - name: WOATUNE_TOKEN
              valueFrom:
                secretKeyRef: {name: woatune, key: token}
            - name: OMP_NUM_THREADS
              value: "1"
          resources:
            requests: {cpu: "1", memory: 1Gi}

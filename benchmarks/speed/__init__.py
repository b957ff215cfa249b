"""Speed, memory and scale, side by side with other tools, against Apache Kafka and real Redis."""
